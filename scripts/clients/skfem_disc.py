"""A plane wave scattered by a sound-soft disc, on a scikit-fem mesh that is cut by a circle.

The field is compared with the Mie series, and with a tuned PML on the same mesh.
Run it with: python scripts/clients/skfem_disc.py
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.special import hankel2, jv
from skfem.helpers import dot, grad
from skfem.models import mass

import rkfd

K, DISC, CUT = 8.0, 1.0, 1.1
RINGS, SECTORS = 4, 240
STEP = (CUT - DISC) / RINGS


def annulus(rings: int) -> skfem.Basis:
    """Curved nine-node elements, from the disc outwards."""
    radii = np.repeat(DISC + STEP * np.arange(rings + 1), SECTORS)
    places = radii * np.exp(2j * np.pi * np.arange(len(radii)) / SECTORS)
    first = np.arange(rings * SECTORS)
    second = first - first % SECTORS + (first + 1) % SECTORS
    cells = np.array([first, first + SECTORS, second + SECTORS, second])
    straight = skfem.MeshQuad(np.array([places.real, places.imag]), cells)
    mesh = skfem.MeshQuad2.from_mesh(straight)
    wanted = np.concatenate([radii, radii[straight.facets].mean(0), radii[cells].mean(0)])
    mesh = replace(mesh, doflocs=mesh.doflocs * wanted / np.hypot(*mesh.doflocs))
    return skfem.Basis(mesh, skfem.ElementQuad2())


def helmholtz(basis: skfem.Basis, strength: complex = 0, depth: float = 1) -> sp.csr_matrix:
    """Past the cut, the radius is stretched by `strength` in all."""

    @skfem.BilinearForm(dtype=complex)
    def form(u, v, w):
        r = np.hypot(*w.x)
        share = np.maximum(r - CUT, 0) / depth
        radial, around = 1 + 3 * strength * share**2 / depth, 1 + strength * share**3 / r
        outwards = dot(grad(u), w.x) * dot(grad(v), w.x) / r**2
        sideways = dot(grad(u), grad(v)) - outwards
        return (
            around / radial * outwards + radial / around * sideways - K**2 * radial * around * u * v
        )

    return form.assemble(basis)


def mie_error(basis: skfem.Basis, system: sp.spmatrix) -> float:
    """Of the scattered field inside the cut. rkfd's exp(+iwt) makes H⁽²⁾ the outgoing wave."""
    x, y = basis.doflocs
    r, orders = np.hypot(x, y), np.arange(40)[:, None]
    inside, disc = np.flatnonzero(r < CUT + 1e-9), np.flatnonzero(r < DISC + 1e-9)
    field = np.zeros(system.shape[0], complex)
    field[disc] = -np.exp(-1j * K * x[disc])
    field = skfem.solve(*skfem.condense(system.tocsr(), 0 * field, field, D=disc))[inside]
    weights = (
        -(2 - (orders == 0)) * (-1j) ** orders * jv(orders, K * DISC) / hankel2(orders, K * DISC)
    )
    radii, ring = np.unique(r[inside].round(12), return_inverse=True)
    waves = hankel2(orders, K * radii)[:, ring] * np.cos(orders * np.arctan2(y, x)[inside])
    exact = (weights * waves).sum(0)
    return float(np.linalg.norm(field - exact) / np.linalg.norm(exact))


@skfem.BilinearForm
def laplace_beltrami(u, v, w):
    return dot(grad(u), grad(v)) - dot(grad(u), w.n) * dot(grad(v), w.n)


def closed(tol: float) -> tuple[int, int, float]:
    """The grid's points, the unknowns, and the error."""
    basis = annulus(RINGS)
    outer = basis.mesh.facets_satisfying(lambda x: np.hypot(*x) > CUT - STEP / 4, True)
    cut = skfem.FacetBasis(basis.mesh, basis.elem, facets=outer)
    on_cut = basis.get_dofs(outer).flatten()
    T, M = (form.assemble(cut)[on_cut][:, on_cut] for form in (laplace_beltrami, mass))
    config = {"geometry": {"circle": CUT}, "operator": {"matrix": T, "mass": M}, "k_inf": K}
    result = rkfd.fit(config, tol=tol)
    system = result.grid.attach(helmholtz(basis), on_cut, T - K**2 * M, M)
    return result.n, system.shape[0], mie_error(basis, system)


def with_pml(rings: int) -> tuple[int, float]:
    """The unknowns, and the least error over a range of complex strengths."""
    basis = annulus(RINGS + rings)
    strengths = np.outer([0.6, 0.9, 1.3], [-1j, 0.6 - 1j]).ravel()
    return basis.N, min(mie_error(basis, helmholtz(basis, s, rings * STEP)) for s in strengths)


if __name__ == "__main__":
    import sys

    own = closed(1e-10)[2]
    points, unknowns, error = closed(1e-6)
    print(f"The mesh's own error is {own:.2e}. With {points} grid points: {unknowns:,} unknowns")
    for rings in (4, 8, 16, 24) if "--pml" in sys.argv else ():
        print("A PML of {} rings: {:,} unknowns, error {:.2e}".format(rings, *with_pml(rings)))
    print(f"Against the Mie series: {error:.2e}")
    assert error < 1.1 * own
