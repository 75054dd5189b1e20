"""Ocean environments and layer models, against their media typed by hand."""

import numpy as np
import pytest
from tables import is_same, read, typed

import rkfd


def env(options, bottom, attenuation=0.5):
    return f"""'a bed' ! title\n40.0, 3\n2\n'{options}'\n0 0.0 20\n 0 1500 /\n 20 /\n0, 0.0, 30.0 ! sediment
 20 1700 400 1.8 2*{attenuation}\n 30 1700,,,/\n{bottom}\n1400 2000\n"""


@pytest.mark.parametrize(
    ("unit", "q"),
    [
        ("W", lambda c: 27.2875 / 0.5),
        ("F", lambda c: 27287.5 / 0.5 / c),
        ("M", lambda c: 27.2875 * 40 / 0.5 / c),
        ("N", lambda c: np.pi * 40 / 0.5 / c),
        ("Q", lambda c: 0.5),
        ("L", lambda c: 1),
    ],
)
@pytest.mark.parametrize("end", ["A", "R", "V"])
def test_an_ocean_environment(unit, q, end, write):
    def solid(cp, cs, density):
        return {
            "velocity": cp,
            "shear_velocity": cs,
            "density": density,
            "q": q(cp),
            "shear_q": q(cs),
        }

    layers = [
        {"thickness": 20, "velocity": 1500, "density": 1},
        {"thickness": 10, **solid(1700, 400, 1.8)},
    ]
    expected = typed(layers, {"A": solid(3000, 1500, 2.4), "R": "rigid", "V": "free"}[end])
    found = read(write("a.env", env(f"CV{unit}", f"'{end}' 0.0\n 30 3000 1500 2.4 /")))
    np.testing.assert_allclose(
        found.dtn(found.eigenvalues()), expected.dtn(expected.eigenvalues()), rtol=1e-5
    )


def test_what_an_environment_asks_for_in_vain_is_named(write):
    words = ["roughness", "volume-attenuation", "splines"]
    with pytest.raises(rkfd.InputError, match=rf"`ignore: \[{', '.join(words)}\]`"):
        read(write("a.env", env("SVWT", "'R' 0.3")))
    assert is_same(read("a.env", ignore=words), read(write("b.env", env("CVW", "'R' 0.0"))))
    with pytest.raises(rkfd.InputError, match="bottom 'F' is not read"):
        read(write("a.env", env("CVW", "'F' 0.0")))


@pytest.mark.parametrize(
    ("name", "points", "halfspace"),
    [
        ("pekeris", [(0, 1500), (5000, 1500)], {"velocity": 2000, "density": 2}),
        (
            "double",
            [(0, 1500), (1000, 1550), (3000, 1500), (5000, 1550)],
            {"velocity": 2000, "density": 2},
        ),
        ("MunkK", None, {"velocity": 1600, "density": 1.8, "q": 20 * np.pi / np.log(10) / 0.8}),
    ],
)
def test_public_environments(name, points, halfspace, public_file):
    path = public_file(f"env/{name}.env")
    depth, speed = np.transpose(points or np.loadtxt(path, skiprows=5, max_rows=27, usecols=(0, 1)))
    speeds = np.interp(np.arange(0, 5000, 10), depth, speed**-2.0) ** -0.5
    layers = [{"points": 1, "velocity": v, "density": 1} for v in speeds]
    assert is_same(typed(layers, halfspace, h=10, frequency=10), read(path, 10, 10))


def test_a_public_elastic_bottom_and_a_public_crust(public_file):
    layers = [
        {"thickness": 5000, "velocity": 1500, "density": 1},
        {"thickness": 100, "velocity": 1400, "shear_velocity": 700, "density": 1.5},
    ]
    found = read(public_file("env/elsed.env"), 10, 10)
    assert is_same(
        typed(layers, {"velocity": 4000, "shear_velocity": 2000, "density": 2}, h=10, frequency=10),
        found,
    )
    assert rkfd.fit(found).status == "ok"
    *table, last = np.loadtxt(public_file("layers.mod96"), skiprows=11)
    layers = [{"thickness": row[0], "velocity": row[1], "density": row[3]} for row in table]
    assert is_same(
        typed(layers, {"velocity": last[1], "density": last[3]}, h=0.01, frequency=3),
        read(public_file("layers.mod96"), 0.01, 3),
    )
