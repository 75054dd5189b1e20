"""Fast layers over a slow half-space: the cells grow by many decades, and must stay usable."""

import csv
import io
import json

import boxes
import numpy as np
import pytest
import reference
import scipy.io
import scipy.sparse as sp
from scipy.fft import dct, idct
from scipy.sparse.linalg import spsolve

import rkfd
from rkfd.results.exports import export


def lid(points):
    layers = [{"points": points, "velocity": 6000}]
    return {"h": 10, "frequency": 25, "layers": layers, "halfspace": {"velocity": 1500}}


@pytest.fixture(scope="module", params=[(150, 400), (850, 2200)])
def graded(request):
    """The result, its operator, a boundary field, and the exact flux, node by node."""
    (nodes, size), omega = request.param, 2 * np.pi * 25
    result, field = rkfd.fit(lid(nodes) | {"N": size}), np.cos(np.arange(size) ** 2.0)
    points = (np.sin(np.pi / 2 * np.arange(size) / size) / 5) ** 2 - (omega / 1500) ** 2
    values = reference.dtn(points, 10, np.full(nodes, omega**2 * (1500**-2 - 6000**-2)))
    return result, result.problem.matrices()[0], field, idct(values.astype(complex) * dct(field))


def relative(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def test_a_plain_sparse_solve_of_the_block_keeps_the_field(graded):
    result, A, field, flux = graded
    assert any("cells span" in note for note in result.notes)
    right = np.pad(flux, (0, len(flux) * (result.n - 1)))
    unknowns = spsolve(result.grid.block(A).tocsc(), right).reshape(result.n, -1)
    assert relative(unknowns[0], field) < 1e-5
    for given in ({}, {"matrix": A}):
        vectors = result.grid_vectors(field, **given)
        assert relative(unknowns, vectors / result.grid.scales[:, None]) < 1e-5
    assert rkfd.solve(result).error < 1e-5


def exported(result, kind, name):
    data = export(result, kind)
    if kind == "csv":
        rows = csv.DictReader(data.decode().splitlines())
        pairs = [(row[f"{name}_real"], row[f"{name}_imag"]) for row in rows]
        return [float(real) + 1j * float(imaginary) for real, imaginary in pairs if real]
    if kind == "json":
        return [complex(*pair) for pair in json.loads(data)[name]]
    return (np.load if kind == "npz" else scipy.io.loadmat)(io.BytesIO(data))[name].ravel()


def test_attach_and_the_exports_give_the_same_scaled_matrices(graded):
    result, A, *_ = graded
    block = result.grid.block(A)
    assert (result.grid.attach(0 * A, np.arange(A.shape[0]), A) != block).nnz == 0
    for kind in ("csv", "json", "mat", "npz"):
        names = ("stiffness_diagonal", "stiffness_off_diagonal", "mass_diagonal")
        diagonal, off, mass = (exported(result, kind, name) for name in names)
        S = sp.diags([off, diagonal, off], [-1, 0, 1])
        assert (result.grid.stiffness() != S).nnz == (sp.diags(mass) != result.grid.mass()).nnz == 0


def test_a_mildly_graded_block_keeps_twelve_digits():
    result, field = rkfd.fit(lid(20) | {"N": 300}, tol=1e-12), np.cos(np.arange(300) ** 2.0)
    block = result.grid.block(result.problem.matrices()[0]).tocsc()
    right = np.pad(result.apply_dtn(field), (0, block.shape[0] - 300))
    assert relative(spsolve(block, right)[:300], field) < 1e-12


def test_the_poles_and_zeros_are_those_of_the_steps(graded):
    result, A, field, flux = graded
    assert relative(result.apply_dtn(field, matrix=A), flux) < 1e-6
    points = result.problem.eigenvalues()
    rkfd.save(result, "out.h5")
    stored = rkfd.load("out.h5")
    summed = (stored.residues / (points[:, None] - stored.poles)).sum(axis=1)
    summed += stored.polynomial[0] + stored.polynomial[1] * points
    np.testing.assert_allclose(summed, result(points), rtol=1e-8)


def test_steps_near_the_end_of_the_range_can_be_drawn(run):
    rkfd.save(rkfd.fit(lid(850) | {"N": 3000}), "out.h5")
    assert run("plot", "out.h5", "--only", "path", "-o", "steps.png").stderr == ""


def test_an_ordinary_grid_is_not_scaled():
    result = rkfd.fit(lid(10) | {"N": 100})
    assert np.array_equal(result.grid.mass().diagonal(), result.grid.dual)
    assert not result.warnings


def test_cells_past_the_range_of_a_double_are_refused():
    with pytest.raises(rkfd.InputError, match="Move the cut deeper"):
        rkfd.fit(lid(1500) | {"N": 3000})


def test_a_box_over_such_layers():
    model = {"velocity": np.full((6, 300), 2000.0), "top": "dirichlet"}
    config = lid(200) | {"box": model, "tol": 1e-4}
    result, nodes = rkfd.fit(config), np.array([[2, 0], [5, 150]])
    exact = boxes.classical_fields(config, nodes, boxes.graded_layer(1e-3, 80), 80)
    assert (result.status, result.sides["bottom"].grid.scales[-1] < 1e-15) == ("ok", True)
    assert boxes.field_error(result.solve(10 * nodes), exact) < 1e-4
    source = np.zeros(result.shape)
    source[result.interior][2, 0] = 1
    field = spsolve(result.matrix().tocsc(), source.ravel()).reshape(result.shape)
    assert relative(field[result.interior], exact[0]) < 1e-4
