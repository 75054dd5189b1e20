# Acoustic waves at 50 Hz over elastic sand and basalt, in m, m/s and g/cm3.
# x is depth. The cut lies in the water, 5 m above the sea bed, and u is the pressure there.
N: 2000
h: 1
frequency: 50
layers:              # a shear_velocity makes a layer elastic; the first must be a fluid
  - {thickness: 5, velocity: 1500, density: 1}
  - {thickness: 20, velocity: 1650, shear_velocity: 200, density: 1.9, q: 34, shear_q: 11}
halfspace: {velocity: 5250, shear_velocity: 2500, density: 2.7, q: 270, shear_q: 136}

tol: 1e-6
