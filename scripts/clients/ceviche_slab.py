"""A ceviche slab guide that keeps its own PML at the sides, closed at both ends by rkfd.

Run it with: python scripts/clients/ceviche_slab.py
"""

import numpy as np
import scipy.sparse as sp
from ceviche import fdfd_ez, fdfd_hz
from ceviche.constants import C_0
from scipy.sparse.linalg import spsolve

import rkfd

WAVELENGTH, STEP = 1.55e-6, 40e-9
ACROSS, SIDE_PML, LENGTH = 80, 15, 30


def system(solver: type, section: np.ndarray, length: int, end_pml: int = 0) -> sp.csr_matrix:
    """ceviche's own matrix for a straight guide. It is under exp(+iwt), as rkfd's default is."""
    permittivity = np.tile(section, (length, 1))
    simulation = solver(2 * np.pi * C_0 / WAVELENGTH, STEP, permittivity, [end_pml, SIDE_PML])
    entries, (rows, columns) = simulation._make_A(permittivity.ravel())
    return sp.csr_matrix((entries, (rows, columns)))


def slab(core: complex, nodes: int, cladding: float = 1.44) -> np.ndarray:
    section = np.full(ACROSS, cladding**2 + 0j)
    section[(ACROSS - nodes) // 2 :][:nodes] = core**2
    return section


def section_matrices(solver: type, section: np.ndarray) -> tuple[sp.spmatrix, sp.spmatrix]:
    """A block row of the matrix is −M/h², 2M/h² + K, −M/h². K includes the wave number."""
    row = system(solver, section, 3)[ACROSS : 2 * ACROSS]
    beside, own = row[:, :ACROSS], row[:, ACROSS : 2 * ACROSS]
    return own + 2 * beside, -(STEP**2) * beside


def field_error(solver: type, section: np.ndarray) -> tuple[rkfd.Result, float]:
    K, M = section_matrices(solver, section)
    config = {"operator": {"matrix": K, "mass": M}, "scheme": "discrete", "h": STEP}
    result = rkfd.fit(config, tol=1e-8)
    # ceviche's rows are not multiplied by the cell. Each end keeps half of its own block.
    closed = system(solver, section, LENGTH + 2)[ACROSS:-ACROSS, ACROSS:-ACROSS]
    ends = sp.diags(np.isin(np.arange(LENGTH), [0, LENGTH - 1]) * 1.0)
    closed = closed - sp.kron(ends, M / STEP**2 + K / 2)
    for first in (0, (LENGTH - 1) * ACROSS):
        closed = result.grid.attach(closed, first + np.arange(ACROSS), K / STEP, M / STEP)

    def field(matrix: sp.spmatrix, first: int) -> np.ndarray:
        source = np.zeros((matrix.shape[0] // ACROSS, ACROSS))
        source[first + LENGTH // 3, ACROSS // 2 + 2] = 1
        whole = spsolve(sp.csc_matrix(matrix), source.ravel()).reshape(source.shape)
        return whole[first : first + LENGTH]

    long = field(system(solver, section, LENGTH + 600, end_pml=250), 300)
    return result, float(np.linalg.norm(field(closed, 0) - long) / np.linalg.norm(long))


if __name__ == "__main__":
    errors = []
    for name, solver, core in (
        ("Ez", fdfd_ez, 3.48),
        ("Hz", fdfd_hz, 3.48),
        ("lossy Hz", fdfd_hz, 3.48 - 0.01j),
    ):
        result, error = field_error(solver, slab(core, 6))
        print(f"{name}: {result.n} points at each end, field error {error:.1e}")
        errors.append(error)
    print(f"The largest is {max(errors):.1e}")
    assert max(errors) < 1e-5
