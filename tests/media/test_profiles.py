from pathlib import Path

import numpy as np
import pytest
import reference
from reference import CONFIGS

import rkfd

ROWS = [
    ("0", "1500", "1.9"),
    ("100.5", "1800.25", "2.1"),
    ("100.5", "2400", "2.3"),
    ("1300", "3000", "2.5"),
]
HEADER = ("depth", "velocity", "density")


def table(delimiter=",", header=HEADER, rows=ROWS, cell=str):
    return "".join(
        delimiter.join(row) + "\n" for row in [header, *([cell(c) for c in row] for row in rows)]
    )


def comma(cell):
    return cell.replace(".", ",")


def problem(file, h=10, **profile):
    return rkfd.load_config({"N": 50, "h": h, "frequency": 5, "profile": {"file": file, **profile}})


def assert_same_medium(first, second):
    points = first.eigenvalues()
    np.testing.assert_allclose(second.eigenvalues(), points, rtol=1e-10)
    np.testing.assert_allclose(second.dtn(points), first.dtn(points), rtol=1e-9)


RESAVED = {
    **{
        name: ("µ\n" + table()).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "crlf": table().replace("\n", "\r\n"),
    "tabs": table("\t"),
    "spaces": table("   "),
    "semicolons": table(";"),
    "comma-space": table(", "),
    "pipes": table(" | "),
    "decimal-commas": table(";", cell=comma),
    "tabs-and-decimal-commas": table("\t", cell=comma),
    "spaces-and-decimal-commas": table(" ", cell=comma),
    "quoted-decimal-commas": table(cell=lambda c: f'"{comma(c)}"'),
    "thousands": table(cell=lambda c: f'"{float(c):,}"'),
    "german-thousands": table(
        ";", cell=lambda c: f"{float(c):,}".translate(str.maketrans(".,", ",."))
    ),
    "french-thousands": table(";", cell=lambda c: comma(f"{float(c):,}".replace(",", "\u202f"))),
    "excel-hint": "sep=;\n" + table(";"),
    "title": "Well 7: depth and velocity,,\n2024,,\n" + table(),
    "empty-rows": table().replace("\n", "\n\n,,\n"),
    "trailing-delimiter": table().replace("\n", ",\n"),
    "ragged": table().replace("2.3\n", "2.3,,\n"),
    "comment-header": "# " + table(" "),
    "column-order": table(header=HEADER[::-1], rows=[row[::-1] for row in ROWS]),
    "case": table(header=("DEPTH", "Vp", "Rho")),
    "descending": table(rows=ROWS[::-1]),
    "units": table(" ", header=("Depth (m)", "Velocity [m/s]", "Density (g/cm³)")),
    "unit-suffixes": table(header=("depth_m", "vp_m_s", "rho_g_cm3")),
    "unit-row": table(rows=[("m", "m/s", "g/cc"), *ROWS]),
    "km-per-second": table(
        header=("depth (m)", "velocity (km/s)", "density"),
        rows=[(z, str(float(v) / 1000), d) for z, v, d in ROWS],
    ),
    "text-column": table(
        header=("", *HEADER, "rock"), rows=[(str(i), *row, "sand") for i, row in enumerate(ROWS)]
    ),
    "fortran": table(cell=lambda c: f"{float(c):.6e}".replace("e", "D")),
}


@pytest.mark.parametrize("name", RESAVED)
def test_a_resaved_table_is_the_same_medium(name, write):
    assert_same_medium(
        problem(write("clean.csv", table())), problem(write("other.csv", RESAVED[name]))
    )


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (table(cell=comma), {}, "line 2: 4 values in a table of 3 columns"),
        (table(header=("a", "b", "c")), {}, "no column is the depth.*'a', 'b', 'c'"),
        (table().replace("2400", "fast"), {}, "line 4: velocity: 'fast' is not a number"),
        (table().replace("1300", "#REF!"), {}, "line 5: depth: '#REF!' is a spreadsheet's error"),
        (table().replace("2400", "-24"), {}, "line 4: the velocity -24 is impossible"),
        (table(rows=[ROWS[0], ROWS[3], ROWS[1]]), {}, "line 4: the depth 100.5 is out of order"),
        ("depth\tvelocity\n0\t1,500\n100\t1,800\n", {}, "thousands separator"),
        (table(), {"bottom": 2000}, "0 to 1300"),
        (table(), {"top": 50, "bottom": 20}, "deeper than"),
        (table(), {"velocity": "vs"}, "no such column"),
        (table(header=("depth", "velocity", "velocity")), {}, "2 columns named"),
        (table(header=("depth", "velocity (knots)", "x")), {}, "unit 'knots'"),
        (b"PK\x03\x04abc", {}, "spreadsheet"),
    ],
)
def test_refusals(text, keys, message, write):
    with pytest.raises(rkfd.InputError, match=message):
        problem(write("p.csv", text), **keys)


def test_sparse_rows_are_sampled_at_the_nodes(write):
    nodes = np.arange(20, 200, 10)
    velocity = np.where(nodes < 100, 1000 + 5 * nodes, 2000 + 2 * (nodes - 100))
    layers = [{"points": 1, "velocity": v} for v in velocity]
    typed = rkfd.load_config(
        {"N": 50, "h": 10, "frequency": 5, "layers": layers, "halfspace": {"velocity": 2200}}
    )
    read = problem(
        write("p.csv", "depth,velocity\n0,1000\n100,1500\n100,2000\n300,2400"), top=20, bottom=200
    )
    assert_same_medium(typed, read)


def test_dense_rows_are_averaged_in_squared_slowness(write):
    edges = np.arange(0, 100.1, 0.5)
    rows = [(str(z), str((1000, 2000)[i % 2])) for i in range(200) for z in edges[i : i + 2]]
    layers = [{"thickness": 100, "velocity": (0.5e-6 + 0.5 / 2000**2) ** -0.5}]
    typed = rkfd.load_config(
        {"N": 50, "h": 10, "frequency": 5, "layers": layers, "halfspace": {"velocity": 2000}}
    )
    assert_same_medium(typed, problem(write("p.csv", table(header=HEADER[:2], rows=rows))))


def las(rows):
    header = (
        "~V\nVERS. 2.0:\nWRAP. NO:\n~W\nNULL. -999.25:\n~C\nDEPT.F :\nDT.US/F :\nDTS.US/F :\n~A\n"
    )
    return header + "".join(f"{z} {dt} 200\n" for z, dt in rows)


def test_a_log_in_feet_with_gaps(write):
    def with_gap(length):
        return write(
            "w.las",
            las((z, -9999 if 500 <= z < 500 + length else 100) for z in range(1000, -1, -1)),
        )

    homogeneous = rkfd.load_config(
        {"N": 50, "h": 10, "frequency": 5, "halfspace": {"velocity": 1e4}}
    )
    bridged = problem(with_gap(5))
    assert "bridged 1 gap" in bridged.warnings[0]
    assert_same_medium(homogeneous, bridged)
    assert problem(with_gap(0), unit="m").eigenvalues()[0] == pytest.approx(
        -((10 * np.pi / 3048) ** 2)
    )
    assert problem(with_gap(0), velocity="DTS").eigenvalues()[0] == pytest.approx(
        -((10 * np.pi / 5000) ** 2)
    )
    with pytest.raises(rkfd.InputError, match="absent from 499 to 700"):
        problem(with_gap(200))
    with pytest.raises(rkfd.InputError, match="cut off"):
        problem(write("w.las", las((z, 100) for z in range(50))[:-6]))


@pytest.mark.parametrize(("name", "most"), [("crust", 23), ("bragg_mirror", 17)])
def test_points_for_real_media(name, most):
    assert rkfd.fit(CONFIGS / f"{name}.yaml").n <= most


def test_points_for_a_homogeneous_rock():
    result = rkfd.fit({"N": 300, "h": 10, "frequency": 3, "halfspace": {"velocity": 2500}})
    assert result.n <= 11
    assert (
        reference.true_errors(result, {"N": 300, "h": 10, "k_inf": 6 * np.pi / 2500})["worst_mode"]
        <= 1e-6
    )


@pytest.mark.parametrize("scheme", ["discrete", "continuous"])
def test_ak135_gives_the_grid_of_its_typed_layers(scheme, public_file):
    base = {"N": 800, "h": 0.25, "frequency": 1, "scheme": scheme}
    layers = [
        {"thickness": 20, "velocity": 5.8, "density": 2.72},
        {"thickness": 15, "velocity": 6.5, "density": 2.92},
    ]
    typed = rkfd.fit(base, layers=layers, halfspace={"velocity": 8.04, "density": 3.3198})
    read = rkfd.fit(base, profile={"file": public_file("ak135.tvel"), "top": 0, "bottom": 35})
    assert np.array_equal(read.grid.primal, typed.grid.primal)


def test_prem_brings_its_q(public_file):
    result = rkfd.fit(
        {
            "N": 400,
            "h": 0.5,
            "frequency": 0.5,
            "profile": {"file": public_file("prem.nd"), "bottom": 24.4},
        }
    )
    layers = [
        {"thickness": 15, "velocity": 5.8, "density": 2.6, "q": 1456},
        {"thickness": 9.4, "velocity": 6.8, "density": 2.9, "q": 1350},
    ]
    halfspace = {"velocity": 8.11061, "density": 3.38076, "q": 1446}
    assert result.status == "ok"
    assert_same_medium(
        result.problem,
        rkfd.load_config(
            {"N": 400, "h": 0.5, "frequency": 0.5, "layers": layers, "halfspace": halfspace}
        ),
    )


@pytest.mark.parametrize(
    ("frequency", "h", "size", "most"), [(20, 2.5, 2000, 40), (50, 1, 5000, 100)]
)
def test_a_real_well_log(frequency, h, size, most, public_file):
    path = public_file("F03-02.las")
    result = rkfd.fit(
        {
            "N": size,
            "h": h,
            "frequency": frequency,
            "profile": {"file": path, "top": 400, "bottom": 2000, "density": "none"},
        }
    )
    guide = result.problem.guide
    offsets = np.repeat(guide.medium.offsets, guide.medium.extents.astype(int))
    points = reference.eigenvalues([size], h, guide.k_inf)
    assert result.n <= most
    assert (
        reference.errors(result.grid, points, reference.dtn(points, h, offsets))["worst_mode"]
        <= 1e-6
    )
    # The travel time through the nodes is the log's own.
    data = np.loadtxt(Path(path).read_text().partition("~Ascii Log Data")[2].splitlines())
    slowness = data[(data[:, 0] > 400) & (data[:, 0] < 2000), 11] * 1e-6 / 0.3048
    assert len(offsets) == 1600 / h
    assert np.sqrt(guide.k_inf.real**2 - offsets).mean() / (2 * np.pi * frequency) == pytest.approx(
        slowness.mean(), rel=3e-3
    )
    with pytest.raises(rkfd.InputError, match=r"rhob covers only.*`density: none`"):
        problem(path, top=400, bottom=2000)
    with pytest.raises(rkfd.InputError, match=r"covers with a velocity, 305\.\d+ to 2146"):
        problem(path, top=100, bottom=2000)
