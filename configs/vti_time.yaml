# Elastic VTI in the time domain: a PML for Deepwave's elastic_vti, in m, s and kg.
h: 10
box:
  velocity: 2700          # of P waves along z, the axis of symmetry
  shear_velocity: 1500    # leave it out for acoustic_vti
  density: 2200
  epsilon: 0.25           # Thomsen's parameters
  delta: 0.1
  shape: [30, 30]
time: {step: 0.001, duration: 0.5, source: {ricker: 10}}
stencil: {order: 2}
solver: deepwave

n: 6
