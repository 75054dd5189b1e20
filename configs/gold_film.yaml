# TM waves on a gold film between glass and air, with lengths in micrometres.
N: 1000
h: 0.01
wavelength: 0.633
polarization: tm             # u is H; with te, the default, it is E
time_convention: exp(-iwt)   # as in optics: an absorbing index has a positive imaginary part
scheme: continuous           # for finite elements; remove it for the three-point scheme
layers:
  - {thickness: 0.05, index: 1.515}
  - {thickness: 0.05, index: 0.183+3.43i}   # or permittivity: -11.73+1.255i
halfspace: {index: 1}

tol: 1e-6
