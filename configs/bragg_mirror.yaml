# A Bragg mirror of ten quarter-wave pairs, with lengths in vacuum wavelengths.
N: 999
h: 0.005
boundary: dirichlet
wavelength: 1
time_convention: exp(-iwt)   # as in optics: an absorbing index is 3.5+0.01i
layers:
  - repeat: 10
    layers:
      - {thickness: 0.25/2.9, index: 2.9}
      - {thickness: 0.25/3.5, index: 3.5}
halfspace: {index: 3.5}

tol: 1e-6
