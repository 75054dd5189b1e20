# The paper's Figure 1.1: one slow layer, with a mode close to a resonance.
N: 151
h: 1/152
boundary: dirichlet
k_inf: 14
layers:
  - {points: 151, c: -81}

n: 8
objective: l2              # the paper's; remove this line and the next to hold every mode
training: {point: 49}      # a unit vector, counted from 0; the paper reports 1.4e-6 on it
