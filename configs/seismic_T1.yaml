# The paper's seismic example, with two layers of thickness 1.
N: [150, 150]
h: 1/150
k_inf: 15
layers:              # a slow layer and a fast one, each 1 thick
  - {points: 150, c: -400}
  - {points: 150, c: 125}

tol: 1e-5
objective: l2        # the paper's; remove this line to hold every mode to tol
