import gzip
import tarfile
import zipfile
from pathlib import Path

import h5py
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


def petsc(name, matrix):
    csr = sp.csr_matrix(matrix)
    header = np.concatenate([[1211216, *csr.shape, csr.nnz], np.diff(csr.indptr), csr.indices])
    Path(name).write_bytes(
        header.astype(">i4").tobytes() + csr.data.astype(csr.dtype.newbyteorder(">")).tobytes()
    )


def matlab_73(name, matrix, sparse=False):
    def numbers(values):
        return (
            values.copy().view([("real", "f8"), ("imag", "f8")])
            if np.iscomplexobj(values)
            else values
        )

    with h5py.File(name, "w", userblock_size=512) as file:
        file["h"], csc = [[0.1]], sp.csc_matrix(matrix)
        if sparse:
            file["P/A/data"], file["P/A/ir"], file["P/A/jc"] = (
                numbers(csc.data),
                csc.indices,
                csc.indptr,
            )
            file["P/A"].attrs["MATLAB_sparse"] = len(matrix)
        else:
            file["K"] = numbers(matrix.T)
    with open(name, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.petsc": petsc,
    "dense-73.mat": matlab_73,
    "sparse-73.mat": lambda name, matrix: matlab_73(name, matrix, sparse=True),
    "struct.mat": lambda name, matrix: scipy.io.savemat(
        name, {"Problem": {"A": sp.csc_matrix(matrix), "name": "x"}}
    ),
    "a.txt": np.savetxt,
    "a.csv": lambda name, matrix: np.savetxt(name, matrix, delimiter=","),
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
    return rkfd.load_config(
        {"operator": {"matrix": matrix, **keys}, "scheme": "continuous"}
    ).matrices()


@pytest.mark.parametrize("kind", MATRICES)
@pytest.mark.parametrize("name", WRITERS)
def test_each_format(name, kind):
    WRITERS[name](name, MATRICES[kind])
    assert np.array_equal(read(name)[0].toarray(), MATRICES[kind])


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_off_file(name, write):
    WRITERS[name](name, np.random.default_rng(0).standard_normal((20, 20)))
    with pytest.raises(rkfd.InputError, match=f"operator.matrix: {name}: .*cut off"):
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


def test_variable_works_wherever_a_file_is_read():
    scipy.io.savemat(
        "a.mat",
        {"P": {"A": np.eye(2), "B": 3 * np.eye(2)}, "lam": [1.0, 5], "c": [2.0, 3], "v": [0.0, 1]},
    )
    keys = {
        key: {"file": "a.mat", "variable": name}
        for key, name in (("c", "c"), ("training", "v"), ("eigenvalues", "lam"))
    }
    result = rkfd.fit(
        {"operator": {"eigenvalues": keys.pop("eigenvalues")}, "h": 1, "objective": "l2"} | keys
    )
    assert (result.problem.eigenvalues().tolist(), "training" in result.errors) == ([1, 5], True)
    assert read({"file": "a.mat", "variable": "P.B"})[0][0, 0] == 3
    matlab_73("b.mat", 2 * np.eye(2), sparse=True)
    assert read({"file": "b.mat", "variable": "P.A"})[0][0, 0] == 2
    np.save("a.npy", np.eye(2))
    with pytest.raises(rkfd.InputError, match="`variable` has no effect"):
        read({"file": "a.npy", "variable": "K"})


def test_an_archive_is_named_as_one():
    scipy.io.mmwrite("K.mtx", np.eye(2))
    with tarfile.open("K.tar.gz", "w:gz") as first, zipfile.ZipFile("K.zip", "w") as second:
        first.add("K.mtx")
        second.write("K.mtx")
    for name in ("K.tar.gz", "K.zip"):
        with pytest.raises(rkfd.InputError, match=r"archive.*Unpack"):
            read(name)


@pytest.mark.parametrize("name", ["a.petsc", "sparse-73.mat", "struct.mat", "a.csv"])
def test_damaged_bytes_are_read_or_refused(name, write):
    WRITERS[name](name, GENERAL)
    whole, random, refused = Path(name).read_bytes(), np.random.default_rng(0), 0
    for place in random.integers(0, min(len(whole), 200), 40) + 512 * ("73" in name):
        try:
            assert read(
                write(name, whole[:place] + bytes([random.integers(256)]) + whole[place + 1 :])
            )[0].shape == (3, 3)
        except rkfd.InputError:
            refused += 1
    assert refused > 0
