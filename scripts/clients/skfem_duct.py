"""A scikit-fem duct with quadratic elements, a slow core and two ports, at nine frequencies.

`rkfd sweep` fits the grids, and two calls of `attach` close each system. The field is compared with
that of the exact modal closure. Run it with: python scripts/clients/skfem_duct.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import skfem
from exact_closure import exact_closure
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass

import rkfd

TOL = 1e-6
CONFIG = f"operator: {{matrix: K.npz, mass: M.npz, weight: W.npz}}\ntol: {TOL}\n"


@skfem.BilinearForm
def slowness(u, v, w):
    """The mass over c², in air with a core at 250 m/s."""
    return u * v / np.where(np.abs(w.x[1] - 0.4) < 0.1, 250.0, 343.0) ** 2


@skfem.BilinearForm
def across(u, v, w):
    return u.grad[1] * v.grad[1]


# A duct 2 m long and 1 m wide, with a rigid block in it that couples the modes.
mesh = skfem.MeshTri.init_tensor(np.linspace(0, 2, 41), np.linspace(0, 1, 21))
block = mesh.elements_satisfying(lambda x: (np.abs(x[0] - 1.2) < 0.1) & (x[1] > 0.7))
mesh = mesh.remove_elements(block).with_boundaries(
    {"inlet": lambda x: x[0] == 0, "outlet": lambda x: x[0] == 2}
)
basis = skfem.Basis(mesh, skfem.ElementTriP2())
stiffness, weight = laplace.assemble(basis), slowness.assemble(basis)
source = basis.point_source(np.array([0.5, 0.37]))

# Each port's unknowns in order across the duct, so that both have the same matrices.
ports = [basis.get_dofs(name).flatten() for name in ("inlet", "outlet")]
ports = [port[np.argsort(basis.doflocs[1, port])] for port in ports]
inlet = basis.boundary("inlet")
K, M, W = (form.assemble(inlet)[ports[0]][:, ports[0]] for form in (across, mass, slowness))

with tempfile.TemporaryDirectory() as folder:
    for name, matrix in (("K", K), ("M", M), ("W", W)):
        sp.save_npz(Path(folder, f"{name}.npz"), matrix)
    Path(folder, "duct.yaml").write_text(CONFIG)
    command = ["sweep", "duct.yaml", "--frequencies", "200:1000:9", "-o", "duct.h5"]
    subprocess.run([sys.executable, "-m", "rkfd", *command], cwd=folder, check=True)
    sweep = rkfd.load_sweep(Path(folder, "duct.h5"))

errors = []
for frequency, result in zip(sweep.frequencies, sweep.results, strict=True):
    omega = 2 * np.pi * frequency
    system = exact_system = stiffness - omega**2 * weight
    section = K - omega**2 * W
    closure = sp.csr_matrix(exact_closure(section.toarray(), M.toarray(), 0, []))
    for port in ports:
        system = result.grid.attach(system, port, section, M)
        trace = sp.identity(basis.N, format="csr")[port]
        exact_system = exact_system + trace.T @ closure @ trace
    field = spsolve(system, np.pad(source, (0, system.shape[0] - basis.N)))[: basis.N]
    exact = spsolve(exact_system, source)
    errors.append(np.linalg.norm(field - exact) / np.linalg.norm(exact))
    print(f"{frequency:g} Hz: {result.n} points at each port, field error {errors[-1]:.1e}")
print(f"The largest is {max(errors):.1e}")
assert max(errors) < TOL
