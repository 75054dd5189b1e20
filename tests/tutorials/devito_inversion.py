"""Invert for a fast disc by steepest descent. The case is that of Devito's third seismic tutorial."""

import numpy as np
from devito import Function
from examples.seismic import AcquisitionGeometry, demo_model
from examples.seismic.acoustic import AcousticWaveSolver

grid = {"shape": (101, 101), "spacing": (10.0, 10.0), "origin": (0.0, 0.0), "nbl": 10}
truth = demo_model("circle-isotropic", vp_circle=3.0, vp_background=2.5, **grid)
guess = demo_model("circle-isotropic", vp_circle=2.5, vp_background=2.5, grid=truth.grid, **grid)

receivers = np.column_stack([np.full(101, 980.0), np.linspace(0, 1000, 101)])
survey = AcquisitionGeometry(
    truth, receivers, np.array([[30.0, 0]]), 0, 1000, f0=0.010, src_type="Ricker"
)
solver = AcousticWaveSolver(truth, survey, space_order=4)
misfits = []
for _ in range(4):
    gradient, total = Function(name="grad", grid=truth.grid), 0.0
    for depth in np.linspace(0, 1000, 5):
        survey.src_positions[0, 1] = depth
        observed = solver.forward(vp=truth.vp)[0]
        residual, incident, _ = solver.forward(vp=guess.vp, save=True)
        residual.data[:] -= observed.data
        total += float(np.sum(residual.data**2)) / 2
        solver.gradient(rec=residual, u=incident, vp=guess.vp, grad=gradient)
    misfits.append(total)
    guess.vp.data[:] = np.clip(
        guess.vp.data + 0.05 * gradient.data / np.abs(gradient.data).max(), 2, 3.5
    )

print("Misfits:", *(f"{misfit:.4g}" for misfit in misfits))
assert misfits == sorted(misfits, reverse=True)
