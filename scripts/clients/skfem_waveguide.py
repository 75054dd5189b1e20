"""A 2-D scikit-fem waveguide on [−1, 0] × [0, 1], closed at x = 0 by an rkfd grid.

Run it with: python scripts/clients/skfem_waveguide.py
"""

import numpy as np
import scipy.sparse as sp
import skfem
from exact_closure import exact_closure
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass

import rkfd

K_INF = 15.0
LAYERS = [{"thickness": 0.3, "c": -400.0}, {"thickness": 0.4, "c": 125.0}]

# The interior, with a point source. The mesh is graded across the guide.
y = np.linspace(0, 1, 61) ** 1.2
basis = skfem.Basis(skfem.MeshTri.init_tensor(np.linspace(-1, 0, 81), y), skfem.ElementTriP1())
interior = laplace.assemble(basis) - (K_INF**2 - LAYERS[0]["c"]) * mass.assemble(basis)
source = basis.point_source(np.array([-0.5, 0.37]))

# The cross-section's own matrices, and the map from the interior's unknowns to the cut.
section = skfem.Basis(skfem.MeshLine(y), skfem.ElementLineP1())
K, M = laplace.assemble(section), mass.assemble(section)
on_cut = np.flatnonzero(basis.mesh.p[0] == 0)
trace = sp.identity(basis.N, format="csr")[on_cut[np.argsort(basis.mesh.p[1, on_cut])]]

config = {"operator": {"matrix": K, "mass": M}, "k_inf": K_INF, "layers": LAYERS}
result = rkfd.fit(config, scheme="continuous", tol=1e-8)

# The grid's node 0 is the cut itself. Its other nodes are new unknowns.
extra = (result.n - 1) * len(y)
to_grid = sp.block_diag([trace, sp.identity(extra)])
system = sp.block_diag([interior, sp.csr_matrix((extra, extra))])
system = system + to_grid.T @ result.grid.block(K - K_INF**2 * M, M) @ to_grid
field = spsolve(system.tocsc(), np.append(source, np.zeros(extra)))[: basis.N]

dense = sp.csr_matrix(exact_closure(K.toarray(), M.toarray(), K_INF, LAYERS))
exact = spsolve((interior + trace.T @ dense @ trace).tocsc(), source)
error = np.linalg.norm(field - exact) / np.linalg.norm(exact)
print(f"{result.n} grid points, {system.shape[0]} unknowns, field error {error:.1e}")
assert error < 1e-6
