# Acoustic waves at 50 Hz in shallow water over lossy sediment and rock, in m, m/s and kg/m3.
# x is depth, and the cut is 40 m above the sea bed.
N: 1000
h: 1
frequency: 50
layers:
  - {thickness: 40, velocity: 1500, density: 1025}
  - {thickness: 25, velocity: 1650, density: 1900, q: 35}
halfspace: {velocity: 2400, density: 2200, q: 120}

tol: 1e-6
