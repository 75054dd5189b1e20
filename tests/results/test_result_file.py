import csv
import io
import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import reference
import scipy.io
import yaml
from reference import CONFIGS, ROOT

import rkfd
from rkfd.results.exports import export


def test_the_layout():
    result = rkfd.fit(CONFIGS / "two_layer.yaml")
    rkfd.save(result, "out.h5")
    with h5py.File("out.h5") as file:
        expected = {
            "format": "rkfd",
            "format_version": 5,
            "n": 8,
            "status": "ok",
            "time_convention": "exp(+iwt)",
        }
        assert {key: file.attrs[key] for key in expected} == expected
        assert yaml.safe_load(file.attrs["config"])["h"] == 1 / 152
        shapes = {"poles": 7, "residues": 7, "polynomial": 2, "grid/primal": 8, "grid/dual": 8}
        assert {name: len(file[name]) for name in shapes if file[name].dtype == complex} == shapes
        assert dict(file["errors"].attrs) == result.errors


@pytest.mark.parametrize(
    "operator",
    [
        {"matrix": "K.npy", "mass": "M.npy"},
        {"eigenvalues": [-3, 1 - 1j, 50]},
        {"intervals": [1, 99]},
    ],
)
def test_a_result_outlives_its_files(operator):
    np.save("K.npy", reference.second_difference(20, 0.1))
    np.save("M.npy", np.diag(np.linspace(1, 2, 20)))
    result = rkfd.fit(
        {"operator": operator, "h": 0.1, "k_inf": 2, "c": [-5, 3], "time_convention": "exp(-iwt)"},
        scheme="discrete",
    )
    rkfd.save(result, "out.h5")
    for path in Path().glob("*.npy"):
        path.unlink()
    again = rkfd.load("out.h5")
    assert rkfd.check(again, again.problem)["worst_mode"] == result.errors["worst_mode"]
    assert rkfd.solve(again).error == rkfd.solve(result).error
    assert (again.warnings, again.route, again.time_convention) == (
        result.warnings,
        result.route,
        "exp(-iwt)",
    )


def test_files_of_format_1_still_open():
    result = rkfd.load(ROOT / "tests/data/format_1.h5")
    config = {
        "N": 151,
        "h": 1 / 152,
        "k_inf": 14,
        "boundary": "dirichlet",
        "layers": [{"points": 151, "c": -81}],
    }
    assert reference.true_errors(result, config)["l2"] == pytest.approx(result.errors["l2"])
    assert rkfd.check(result, result.problem) == pytest.approx(result.errors, rel=1e-6)
    sweep = rkfd.load_sweep(ROOT / "tests/data/format_1_sweep.h5")
    assert sweep.frequencies.tolist() == [0.2, 0.3]
    assert all(rkfd.check(one, one.problem)["worst_mode"] <= 1e-6 for one in sweep.results)


KINDS = ["seabed", "gold_film", "rigid_wall", "endless_stack", "circle", "sphere", "function"]


@pytest.mark.parametrize("name", [*KINDS, "bloch", "box", "box_layers", "sweep"])
def test_files_of_format_2_still_open(name):
    """Each holds errors that were measured when it was written. They must be measured again."""
    path = ROOT / f"tests/data/format_2/{name}.h5"
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
    for result in rkfd.load_sweep(path).results if name == "sweep" else [rkfd.load(path)]:
        for side in getattr(result, "sides", {"": result}).values():
            again = rkfd.check(side, side.problem)["worst_mode"]
            assert again == pytest.approx(side.errors["worst_mode"], rel=1e-3)
            assert side.fewest_possible == side.n
        assert rkfd.solve(result).error < 1e-2
        assert json.loads(export(result, "json"))["n"] == result.n
        rkfd.save(result, "again.h5")
        with h5py.File("again.h5") as file:
            assert file.attrs["format_version"] == 5


def test_cut_off_foreign_and_newer_files_are_refused_by_name(write):
    whole = (ROOT / "tests/data/format_1.h5").read_bytes()
    h5py.File("foreign.h5", "w").close()
    with h5py.File(write("newer.h5", whole), "r+") as file:
        file.attrs["format_version"] = 99
    with h5py.File(write("partial.h5", whole), "r+") as file:
        del file["grid/dual"]
    write("cut.h5", whole[:5000])
    write("text.h5", "N: 5")
    causes = {
        "foreign": "not an rkfd result",
        "newer": "version 99",
        "cut": "cut off",
        "partial": "damaged",
        "text": "not an HDF5",
        "absent": "no such file",
    }
    for name, cause in causes.items():
        with pytest.raises(rkfd.InputError, match=f"^{name}.h5: .*{cause}"):
            rkfd.load(f"{name}.h5")


def test_exports_keep_every_digit_and_name_the_convention():
    result = rkfd.fit(CONFIGS / "bragg_mirror.yaml")
    rows = list(csv.DictReader(export(result, "csv").decode().splitlines()))
    document = json.loads(export(result, "json"))
    binary = (
        np.load(io.BytesIO(export(result, "npz"))),
        scipy.io.loadmat(io.BytesIO(export(result, "mat")), squeeze_me=True),
    )
    for name, steps in (
        ("primal", result.grid.primal.tolist()),
        ("dual", result.grid.dual.tolist()),
    ):
        assert [
            complex(float(row[f"{name}_real"]), float(row[f"{name}_imag"])) for row in rows
        ] == steps
        assert [complex(*pair) for pair in document[name]] == steps
        assert [content[name].tolist() for content in binary] == [steps, steps]
    assert {str(content["time_convention"]) for content in (rows[0], document, *binary)} == {
        "exp(-iwt)"
    }


@pytest.mark.parametrize("name", ["time", "plate", "wide"])
def test_files_of_format_3_still_open(name):
    """Each holds the error that its field had when it was written."""
    with h5py.File(path := ROOT / f"tests/data/format_3/{name}.h5") as file:
        assert file.attrs["format_version"] == 3
    result = rkfd.load(path)
    assert result.errors["field"] / 30 < rkfd.solve(result).error < 2 * result.errors["field"]


def test_a_file_of_format_4_still_opens():
    with h5py.File(path := ROOT / "tests/data/format_4/survey.h5") as file:
        assert file.attrs["format_version"] == 4
    result = rkfd.load(path)
    assert (result.widths, set(result.errors)) == ([4, 2, 3, 3], {"field", "own"})
    assert result.errors["field"] / 6 < rkfd.solve(result).error < 2 * result.errors["field"]


@pytest.mark.parametrize("name", ["guide", "box", "sweep"])
def test_files_of_format_5_open(name):
    with h5py.File(path := ROOT / f"tests/data/format_5/{name}.h5") as file:
        assert file.attrs["format_version"] == 5
    for result in rkfd.load_sweep(path).results if name == "sweep" else [rkfd.load(path)]:
        assert rkfd.check(result, result.problem) == pytest.approx(result.errors, rel=1e-2)


def test_a_time_domain_file_of_format_5_opens_whole():
    result = rkfd.load(path := ROOT / "tests/data/format_5/time.h5")
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], result.widths) == (5, [0, 14, 14, 14])
        np.testing.assert_array_equal(file["sides/left/node/a"], result.sides["left"].node.a)
    assert result.problem.sources.nodes.tolist() == [[3, 5], [3, 5]]
    assert rkfd.check(result, result.problem)["field"] < 1e-6
