# The paper's seismic example, with two layers of thickness 0.5.
N: [150, 150]
h: 1/150
k_inf: 15
layers:              # a slow layer and a fast one, each 0.5 thick
  - {points: 75, c: -400}
  - {points: 75, c: 125}

tol: 1e-5
objective: l2        # the paper's; remove this line to hold every mode to tol
