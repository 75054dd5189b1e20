# A periodic stack, in a waveguide with Bloch walls.
N: 150
h: 1/150
boundary: {bloch: 0.7}   # the field gains exp(0.7i) across the guide
frequency: 4.1
layers:
  - {thickness: 0.06, velocity: 1.0, density: 1}
halfspace:
  periodic:              # in the discrete scheme, a whole number of steps in all
    - {thickness: 0.1, velocity: 1.6, density: 1}
    - {thickness: 0.1, velocity: 0.8, density: 2}

tol: 1e-6
