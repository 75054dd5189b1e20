# Two layers that end on a rigid wall, in place of a half-space.
N: 150
h: 1/150
frequency: 4
layers:
  - {thickness: 1, velocity: 1.0}
  - {thickness: 1, velocity: 2.5}
halfspace: rigid     # or free. k_inf is then the first layer's, unless you state it

tol: 1e-6
