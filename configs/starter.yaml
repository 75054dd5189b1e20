# A 3-D waveguide with two layers beyond the cut: a config to start from.
# Lengths are in any one unit. `rkfd init --list` shows the other examples, such as `box`.

N: [150, 150]        # points across the guide: one number, or two for a 3-D guide
h: 1/150             # the step along x, and across unless h_transverse is given
boundary: neumann    # or dirichlet, periodic, absorbing, dirichlet-neumann, ...
k_inf: 15            # the wave number of the half-space behind the layers

layers:              # from the cut at x = 0 outwards; c = k_inf^2 - k^2, or give k
  - {thickness: 0.5, c: -400}
  - {thickness: 0.5, c: 125}

tol: 1e-6            # the error allowed in every mode; or give n, the number of points
