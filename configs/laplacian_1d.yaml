# The paper's homogeneous waveguide with a 1-D cross-section, and a coarse spectrum.
# Compare with the analytic grid: rkfd fit config.yaml --method zolotarev
N: 150
h: 1/150
k_inf: 15

tol: 1e-5
objective: l2        # the paper's; remove this line to hold every mode to tol
