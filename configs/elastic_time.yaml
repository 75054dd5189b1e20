# Elastic waves in the time domain: a PML for Deepwave's elastic propagator, in m, s and kg.
h: 10
box:
  velocity: 3000          # of P waves. Each of these may be a file
  shear_velocity: 1700
  density: 2200
  shape: [40, 60]
  top: free               # in Deepwave, a row of vacuum above the model
time: {step: 0.0012, duration: 0.8, source: {ricker: 8}}
stencil: {order: 4}
solver: deepwave

n: 10
