# Radar in conducting, magnetic ground in the time domain: a PML for gprMax, in m and s.
h: 0.002
box:
  permittivity: 12
  conductivity: 0.05      # in S/m
  permeability: 1.5       # relative
  shape: [40, 60]
time: {step: 4.717308e-12, duration: 3e-9, source: {ricker: 1e9}}
solver: gprmax

n: 6
