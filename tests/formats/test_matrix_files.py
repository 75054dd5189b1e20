import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import rkfd

GENERAL = np.array([[2.5, -1, 0], [-0.5, 2, 1j], [0, 3, 4]])
MATRICES = {
    "complex": GENERAL,
    "real": GENERAL.real,
    "symmetric": (GENERAL + GENERAL.T).real,
    "hermitian": GENERAL + GENERAL.conj().T,
    "skew": (GENERAL - GENERAL.T).real,
}


def zipped(name, matrix):
    scipy.io.mmwrite("plain.mtx", sp.coo_matrix(matrix))
    Path(name).write_bytes(gzip.compress(Path("plain.mtx").read_bytes()))


WRITERS = {
    "sparse.mtx": lambda name, matrix: scipy.io.mmwrite(name, sp.coo_matrix(matrix)),
    "dense.mtx": scipy.io.mmwrite,
    "a.mtx.gz": zipped,
    "sparse.npz": lambda name, matrix: sp.save_npz(name, sp.csc_matrix(matrix)),
    "dense.npz": np.savez,
    "a.npy": np.save,
    "sparse.mat": lambda name, matrix: scipy.io.savemat(
        name, {"K": sp.csc_matrix(matrix), "h": 0.1}
    ),
    "dense.mat": lambda name, matrix: scipy.io.savemat(name, {"K": matrix}),
}


def read(matrix, **keys):
    return rkfd.load_config({"operator": {"matrix": matrix, **keys}, "h": 1}).matrices()


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("name", WRITERS)
def test_each_format(name, kind):
    WRITERS[name](name, MATRICES[kind])
    assert np.array_equal(read(name)[0].toarray(), MATRICES[kind])


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_off_file(name, write):
    WRITERS[name](name, np.random.default_rng(0).standard_normal((20, 20)))
    with pytest.raises(rkfd.InputError, match=f"operator.matrix: {name}: the file is cut off"):
        read(write(name, Path(name).read_bytes()[:1500]))


def test_variables_are_chosen_by_name():
    scipy.io.savemat("both.mat", {"K": 2 * np.eye(3), "M": 3 * np.eye(3)})
    with pytest.raises(rkfd.InputError, match="holds 'K', 'M'"):
        read("both.mat")
    K, M = read({"file": "both.mat", "variable": "K"}, mass={"file": "both.mat", "variable": "M"})
    assert (K[0, 0], M[0, 0]) == (2, 3)


@pytest.mark.parametrize(
    ("matrix", "mass", "message"),
    [
        (np.ones((2, 3)), None, "not square"),
        (np.array([[1, np.inf], [0, 1]]), None, "not finite: row 1, column 2"),
        (np.array([[None]]), None, "pickled"),
        (np.eye(3), np.eye(2), "is 2 × 2"),
        (np.eye(2), np.diag([1, 0]), "is singular"),
        (np.eye(2), np.ones((2, 2)), "not Hermitian positive definite"),
    ],
)
def test_refusals(matrix, mass, message):
    np.save("K.npy", matrix)
    np.save("M.npy", mass)
    with pytest.raises(rkfd.InputError, match=message):
        read("K.npy", **({} if mass is None else {"mass": "M.npy"}))


def test_a_large_non_hermitian_matrix_is_refused_with_alternatives():
    with pytest.raises(rkfd.InputError, match=r"limit for that is 4,000.*rkfd\.rkfit"):
        read(sp.eye(5000, k=1))


def test_matrix_market_as_fortran_and_spreadsheets_write_it(write):
    text = "%%MatrixMarket matrix coordinate real general\r\n% µ\r\n\r\n1 1 1\r\n1\t1\t1.5D+3\r\n"
    assert read(write("a.mtx", text, "utf-16"))[0][0, 0] == 1500
    with pytest.raises(rkfd.InputError, match="commas"):
        read(write("a.mtx", text.replace("1.5", "1,5")))
