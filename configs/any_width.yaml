# One grid for every cross-section whose spectrum lies inside two intervals.
operator:
  intervals: [[-225, -1], [1, 1.8e5]]   # of A itself, since there is no k_inf
h: 1/150
layers:
  - {thickness: 0.5, c: -400}
  - {thickness: 0.5, c: 125}

tol: 1e-5
