import numpy as np
import pytest
import reference
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import rkfd

N, H, ROWS = 7, 0.1, 5
K = sp.csr_array(reference.transverse_matrix([N], H, 9 - 1j))


def chain(rows):
    """Nodes along x, with half a cell at each end."""
    D = sp.eye(rows - 1, rows, 1) - sp.eye(rows - 1, rows)
    cells = np.pad(np.full(rows - 2, H), 1, constant_values=H / 2)
    return sp.csr_array(sp.kron(D.T @ D / H, sp.identity(N)) + sp.kron(sp.diags(cells), K))


@pytest.mark.parametrize(
    "form", [sp.csr_matrix, sp.coo_array, sp.lil_matrix, lambda x: x.toarray()]
)
def test_two_ports_in_any_numbering_give_the_field_of_an_endless_guide(form):
    grid = rkfd.fit({"N": N, "h": H, "k_inf": 9 - 1j}, tol=1e-11).grid
    order = np.random.default_rng(0).permutation(ROWS * N)
    number = np.argsort(order).reshape(ROWS, N)
    system = form(chain(ROWS)[order][:, order])
    for cut in (number[0].astype(np.uint16), number[-1].tolist()):
        system = grid.attach(system, cut, form(K))
    assert system.shape[0] == (ROWS + 2 * (grid.n - 1)) * N
    field = spsolve(system, np.eye(1, system.shape[0], number[1, 2])[0])[number]

    long = chain(ROWS + 400)
    exact = spsolve(long, np.eye(1, long.shape[0], 201 * N + 2)[0]).reshape(-1, N)[200:-200]
    assert np.linalg.norm(field - exact) < 1e-10 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"cut": [0]}, "cut: give 2 whole numbers"),
        ({"cut": [0.0, 1.0]}, "cut: give 2 whole numbers"),
        ({"cut": [1, 1]}, "twice"),
        ({"cut": [0, 3]}, "rows 0 to 2"),
        ({"cut": [-1, 0]}, "rows 0 to 2"),
        ({"system": np.ones((3, 2))}, "system: give a square"),
        ({"K": np.ones(2)}, "K: give a square"),
        ({"M": np.eye(3)}, "M: it has 3 rows"),
    ],
)
def test_refusals(changed, message):
    arguments = {"system": np.eye(3), "cut": [0, 1], "K": np.eye(2)} | changed
    with pytest.raises(rkfd.InputError, match=message):
        rkfd.Grid(np.ones(2), np.ones(2)).attach(**arguments)
