# Attenuation in the time domain: a PML for Deepwave's viscoacoustic propagator, in m and s.
h: 10
box:
  velocity: 2200          # at low frequencies, as Deepwave takes it
  q: 15                   # of a standard linear solid; it may be a file
  shape: [40, 60]
time:
  step: 0.0015
  duration: 0.6
  source: {ricker: 10}
  q_frequency: 10         # Deepwave's `q_freq`; the default is the source's peak
stencil: {order: 4}
solver: deepwave

n: 6
