"""A 3-D guide with an L-shaped cross-section: mesh it, fit it, and solve.

Run it with: python scripts/clients/skfem_cross_section.py
"""

import numpy as np
import scipy.sparse as sp
import skfem
from exact_closure import exact_closure
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass

import rkfd

K_INF = 5.0
LAYERS = [{"thickness": 0.8, "c": -20.0}, {"thickness": 0.5, "c": 10.0}]

# Dirichlet walls: their nodes are removed from both matrices.
section = skfem.Basis(skfem.MeshTri.init_lshaped().refined(4), skfem.ElementTriP1())
free = section.complement_dofs(section.get_dofs())
K, M = (form.assemble(section)[free][:, free] for form in (laplace, mass))

config = {"operator": {"matrix": K, "mass": M}, "k_inf": K_INF, "layers": LAYERS}
result = rkfd.fit(config, tol=1e-8)
print(f"{len(free)} modes: {result.route}")

# Prisms on −1 ≤ x ≤ 0 are a tensor product. The last slice of unknowns lies on the cut.
axis = skfem.Basis(skfem.MeshLine(np.linspace(-1, 0, 17)), skfem.ElementLineP1())
shifted = K - K_INF**2 * M
interior = sp.kron(laplace.assemble(axis), M) + sp.kron(
    mass.assemble(axis), shifted + LAYERS[0]["c"] * M
)
before_cut = interior.shape[0] - len(free)
source = np.kron(
    axis.point_source(np.array([-0.5])), section.point_source(np.array([-0.4, 0.3]))[free]
)

system = result.grid.attach(interior, before_cut + np.arange(len(free)), shifted, M)
field = spsolve(system, np.pad(source, (0, system.shape[0] - len(source))))[: len(source)]

dense = exact_closure(K.toarray(), M.toarray(), K_INF, LAYERS)
closure = sp.block_diag([sp.csr_matrix((before_cut, before_cut)), dense])
exact = spsolve((interior + closure).tocsc(), source)
error = np.linalg.norm(field - exact) / np.linalg.norm(exact)
print(f"{result.n} grid points, field error {error:.1e}")
assert error < 1e-6
