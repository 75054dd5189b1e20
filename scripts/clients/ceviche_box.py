"""ceviche with rkfd's steps in place of its PML, on all four sides.

Run it with: python scripts/clients/ceviche_box.py
"""

import numpy as np
import scipy.sparse as sp
from ceviche import fdfd_ez
from ceviche.constants import C_0

import rkfd

WAVELENGTH, STEP = 1.55e-6, 50e-9
OMEGA = 2 * np.pi * C_0 / WAVELENGTH

# A silicon guide that runs out of the box at both ends, beside a rod, on a substrate.
first, second = np.mgrid[:70, :60]
index = np.where(second < 20, 1.44, 1.0)
index[:, 20:25] = 3.48
index[np.hypot(first - 35, second - 36) < 6] = 2.0


def field(padding: list[tuple[int, int]], pml: int, axes: list | None = None) -> np.ndarray:
    """Ez on the model's own nodes, for a line source near the middle, and for one near a corner."""
    permittivity = np.pad(index**2, padding, "edge")
    simulation = fdfd_ez(OMEGA, STEP, permittivity, [pml, pml])
    if axes:
        rows, columns = (sp.identity(len(axis.cells)) for axis in axes)
        (forward_x, back_x), (forward_y, back_y) = map(derivatives, axes)
        simulation.Dxf, simulation.Dxb = sp.kron(forward_x, columns), sp.kron(back_x, columns)
        simulation.Dyf, simulation.Dyb = sp.kron(rows, forward_y), sp.kron(rows, back_y)
    inside = tuple(slice(pad[0], pad[0] + n) for pad, n in zip(padding, index.shape, strict=True))
    sources = np.zeros((2, *permittivity.shape))
    sources[0][inside][20, 27] = sources[1][inside][2, 57] = 1
    return np.array([simulation.solve(source)[2][inside].ravel() for source in sources])


def derivatives(axis) -> tuple[sp.spmatrix, sp.spmatrix]:
    """From edges to nodes, and from nodes to edges: ceviche multiplies them in that order."""
    count = len(axis.cells)
    difference = sp.eye(count + 1, count) - sp.eye(count + 1, count, -1)
    return -sp.diags(1 / axis.cells) @ difference.T, sp.diags(1 / axis.steps) @ difference


exact = field([(150, 150)] * 2, 150)
for added in (10, 15, 20):
    # Node 0 of a grid is the model's own.
    config = {"box": {"index": index}, "h": STEP, "wavelength": WAVELENGTH, "n": added + 1}
    result, padding = rkfd.fit(config), [(added, added)] * 2
    steps = [result.steps("z"), result.steps("x")]
    ours, theirs = (
        np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)
        for found in (field(padding, 0, steps), field(padding, added))
    )
    for name, own, pml in zip(("middle", "corner"), ours, theirs, strict=True):
        print(f"{added} more nodes a side, {name}: ceviche's PML {pml:.1e}, rkfd's steps {own:.1e}")
    assert np.all(ours < theirs / [100 if added > 10 else 10, 100])
