# The paper's square root on an interval with no gap around 0.
# Compare with the analytic grid: rkfd fit config.yaml --method remez
operator: {surrogate: [-225, 179760], points: 100}   # log-spaced from each end to 1e-16
scheme: continuous

tol: 1e-5
objective: l2        # the paper's; remove this line to hold every mode to tol
