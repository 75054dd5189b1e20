# The medium of seismic_T2 on the paper's surrogate spectrum.
# The errors hold on these 200 points only. For a whole interval, see any_width.
operator: {surrogate: [-225, 179760], points: 100}
h: 1/150
layers:              # a slow layer and a fast one, each 2 thick
  - {points: 300, c: -400}
  - {points: 300, c: 125}

tol: 1e-5
objective: l2        # the paper's; remove this line to hold every mode to tol
