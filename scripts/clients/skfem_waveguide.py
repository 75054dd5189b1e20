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

# The cross-section's own matrices, and the interior's unknown for each of their rows.
section = skfem.Basis(skfem.MeshLine(y), skfem.ElementLineP1())
K, M = laplace.assemble(section), mass.assemble(section)
on_cut = np.flatnonzero(basis.mesh.p[0] == 0)
cut = on_cut[np.argsort(basis.mesh.p[1, on_cut])]

config = {"operator": {"matrix": K, "mass": M}, "k_inf": K_INF, "layers": LAYERS}
result = rkfd.fit(config, tol=1e-8)

# The grid's node 0 is the cut itself. Its other nodes are new unknowns.
system = result.grid.attach(interior, cut, K - K_INF**2 * M, M)
field = spsolve(system, np.pad(source, (0, system.shape[0] - basis.N)))[: basis.N]

trace = sp.identity(basis.N, format="csr")[cut]
dense = sp.csr_matrix(exact_closure(K.toarray(), M.toarray(), K_INF, LAYERS))
exact = spsolve((interior + trace.T @ dense @ trace).tocsc(), source)
error = np.linalg.norm(field - exact) / np.linalg.norm(exact)
print(f"{result.n} grid points, {system.shape[0]} unknowns, field error {error:.1e}")
assert error < 1e-6
