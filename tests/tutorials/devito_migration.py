"""Reverse-time migration of three layers. The case is that of Devito's second seismic tutorial."""

import numpy as np
from devito import Function, gaussian_smooth
from examples.seismic import AcquisitionGeometry, demo_model
from examples.seismic.acoustic import AcousticWaveSolver

grid = {"shape": (101, 101), "spacing": (10.0, 10.0), "origin": (0.0, 0.0), "nbl": 20}
earth = demo_model("layers-isotropic", **grid)
smooth = demo_model("layers-isotropic", grid=earth.grid, **grid)
gaussian_smooth(smooth.vp, sigma=(6, 6))

receivers = np.column_stack([np.linspace(0, 1000, 101), np.full(101, 30.0)])
survey = AcquisitionGeometry(
    earth, receivers, np.array([[0.0, 30]]), 0, 1000, f0=0.010, src_type="Ricker"
)
solver = AcousticWaveSolver(earth, survey, space_order=4)
image = Function(name="grad", grid=earth.grid)
for position in np.linspace(0, 1000, 5):
    survey.src_positions[0, 0] = position
    observed, _, _ = solver.forward(vp=earth.vp)
    residual, incident, _ = solver.forward(vp=smooth.vp, save=True)
    residual.data[:] -= observed.data
    solver.jacobian_adjoint(residual, incident, vp=smooth.vp, grad=image)

column = np.abs(np.diff(image.data[50:90, 39:-19].sum(axis=0), 2))
depth = 20 + int(column.argmax())
print(f"The strongest reflector is {10 * depth} m deep.")
assert min(abs(depth - 33), abs(depth - 66)) < 6
