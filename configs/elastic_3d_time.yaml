# 3-D elastic waves in the time domain: a PML for Deepwave's elastic propagator, in m, s and kg.
h: 10
box:
  velocity: 3000
  shear_velocity: 1700
  density: 2200
  shape: [24, 24, 24]     # z, y, x
time: {step: 0.001, duration: 0.3, source: {ricker: 14}}
stencil: {order: 2}
solver: deepwave

n: 5
