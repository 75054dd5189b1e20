# The paper's homogeneous waveguide with a 2-D cross-section, and a dense spectrum.
# Compare with the analytic grid: rkfd fit config.yaml --method zolotarev
N: [150, 150]
h: 1/150
k_inf: 15

tol: 1e-5
objective: l2        # the paper's; remove this line to hold every mode to tol
