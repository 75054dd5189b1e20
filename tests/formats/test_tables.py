"""Tables as people have them: each is read as the same medium, or the fault is named."""

import re

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import rkfd

DEPTH, SPEED, DENSITY = (
    np.arange(10.0, 33, 2),
    np.linspace(1480, 1700, 12),
    np.linspace(1.5, 2.6, 12),
)
SONIC = 304800 / SPEED


def read(file, h=2, frequency=40, **profile):
    return rkfd.load_config(
        {"N": 30, "h": h, "frequency": frequency, "profile": {"file": file, **profile}}
    )


def is_same(first, second):
    points = first.eigenvalues()
    return np.allclose(second.eigenvalues(), points, 1e-7, 0) and np.allclose(
        second.dtn(points), first.dtn(points), 1e-6, 0
    )


def rows(*columns, between=" ", each=1):
    cells = [
        [cell if isinstance(cell, str) else f"{cell:.9f}" for cell in row]
        for row in zip(*np.broadcast_arrays(*(np.array(c, object) for c in columns)), strict=True)
    ]
    size = -(-len(columns) // each)
    return "".join(
        between.join(row[j : j + size]) + "\n" for row in cells for j in range(0, len(row), size)
    )


def las(
    curves, data, well="", version="VERS. 2.0 :\nWRAP. NO :", sections=("~Curve", "~A  DEPT DT")
):
    listed = "".join(f"{curve} : a curve\n" for curve in curves.split("|"))
    return f"~Version\n{version}\n~Well\nNULL. -999.25 :\n{well}\n{sections[0]}\n{listed}{sections[1]}\n{data}"


def with_value(column, value, row=5):
    return [value if j == row else old for j, old in enumerate(column)]


LOG, LAS3 = "DEPT.M|DT.US/F", "VERS. 3.0 :\nWRAP. NO :\nDLM . COMMA :"
SAME = {
    "index of any name": (las("TDEP.M|DT.US/F", rows(DEPTH, SONIC)), {}),
    "unit on STRT alone": (
        las("DEPT.|VP.KM/S", rows(DEPTH / 0.3048, SPEED / 1e3), "STRT.FT 32.8 :"),
        {"unit": "m"},
    ),
    "tenths of an inch": (las("DEPT ..1IN|DT.US/F", rows(DEPTH / 0.00254, SONIC)), {"unit": "m"}),
    "cyrillic": (las("DEPT.м|DT.мкс/м", rows(DEPTH, 1e6 / SPEED)), {}),
    "remarks": (las(LOG, rows(DEPTH, SONIC), "Logged after the run. No casing"), {}),
    "wrapped": (
        las(LOG + "|GR.API|SP.MV", rows(DEPTH, SONIC, 50, 3, each=2), version="WRAP. YES :"),
        {},
    ),
    "run-on": (las(LOG + "|SP.MV", rows(DEPTH, SONIC, -3).replace(" -", "-")), {}),
    "cable speed": (las("DEPT.M|SPEED.M/S|DT.US/F", rows(DEPTH, 0.3, SONIC)), {}),
    "empty TVD": (las("DEPT.M|TVD.M|DT.US/F", rows(DEPTH, -999.25, SONIC)), {}),
    "flow rate": (las(LOG + "|Q.M3/D", rows(DEPTH, SONIC, 40)), {"q": "none"}),
    "second run": (las(LOG + "|DT.US/F", rows(DEPTH, 99, SONIC)), {"velocity": "DT:2"}),
    "LAS 3.0": (
        las(
            LOG + "|NAME.",
            rows(DEPTH, SONIC, '"a, b"', between=",")
            + "~Tops_Definition\nTOP.M :\n~Tops_Data | Tops_Definition\n14\n",
            version=LAS3,
            sections=(
                "~Core_Definition\nX.M :\n~Sonic_Definition",
                "~Sonic_Data | Sonic_Definition",
            ),
        ),
        {},
    ),
    "CTD": (
        "% Device,X\nPressure (Decibar),Depth (Meter),Velocity (m/s),Sound velocity (Meters per Second)\n"
        + rows(DEPTH + 1, DEPTH, 0.2, SPEED, between=","),
        {},
    ),
    "Sea-Bird": (
        "* Sea-Bird\n# name 0 = depSM: Depth [salt water, m]\n# name 1 = svCM: Sound Velocity [Chen-Millero, m/s]\n*END*\n"
        + rows(DEPTH, SPEED),
        {},
    ),
    "XBT": (
        "// export\nDepth (m) - Temperature (C) - Sound Velocity (m/s)\n"
        + rows(DEPTH, 9, SPEED, between="\t"),
        {},
    ),
    "underscores": ("depth_m,sound_speed_m_s\n" + rows(DEPTH, SPEED, between=","), {}),
    "spaces": ("Depth (m)  Sound Speed (m s-1)\n" + rows(DEPTH, SPEED), {}),
    "R": (
        '"Depth..m." "Sound.speed..m.s."\n' + rows([f'"{j}"' for j in range(3, 15)], DEPTH, SPEED),
        {},
    ),
    "bare": ("( SoundVelocity 1.0 0 201203 )\n" + rows(DEPTH, SPEED), {}),
    "bare with decimal commas": (rows(DEPTH, SPEED).replace(".", ","), {}),
    "by number": (rows(7, SPEED, DEPTH, between=";"), {"depth": 3, "velocity": 2}),
    "unit for both": (
        "depth (ft),velocity\n" + rows(DEPTH / 0.3048, SPEED / 0.3048, between=","),
        {"unit": "m"},
    ),
    "depth_unit": (
        "depth,vp (km/s)\n" + rows(DEPTH, SPEED / 1e3, between=","),
        {"depth_unit": "m"},
    ),
    "mbsf": ("Depth (mbsf),Vp (km/s)\n" + rows(DEPTH, SPEED / 1e3, between=","), {}),
    "heights": ("z,vp\n" + rows(-DEPTH, SPEED, between=","), {"positive": "up"}),
    "block comment": (
        "/* old\n1 2 3\n*/" + rows(DEPTH / 1e3, SPEED / 1e3, 0, "NaN"),
        {"format": "nd", "unit": "m"},
    ),
    "tvel in metres": (
        "a\nb\n" + rows(DEPTH, SPEED, 900),
        {"format": "tvel", "depth_unit": "m", "velocity_unit": "m/s"},
    ),
}


@pytest.fixture
def clean(write):
    return read(write("clean.csv", "depth,velocity\n" + rows(DEPTH, SPEED, between=",")))


@pytest.mark.parametrize("name", SAME)
def test_it_is_the_same_medium(name, write, clean):
    found = read(write("p.txt", SAME[name][0]), **SAME[name][1])
    assert is_same(clean, found)
    assert not found.warnings


TABLE = "depth (m),velocity (m/s)"
SAID = {
    **{
        null: (las("DEPT.M|VP.M/S", rows(DEPTH, with_value(SPEED, null))), "bridged 1 gap")
        for null in ("9999", "99999.0", "-1.#IND", "NaN", "(null)", "1e30", "*****")
    },
    "empty cell": (
        las("DEPT.M|VP.M/S", rows(DEPTH, with_value(SPEED, ""), between=","), version=LAS3),
        "bridged 1 gap",
    ),
    "null depth": (
        f"{TABLE}\n-999.25,1400\n" + rows(DEPTH, SPEED, between=",") + "99999,1400\n",
        "left out 2 row",
    ),
    "null at the end": (
        f"{TABLE}\n" + rows(DEPTH, SPEED, between=",") + "34,-9999\n",
        "`bottom` is 32",
    ),
    "ends early": (las(LOG, rows(DEPTH, SONIC), "STRT.M 10 :\nSTOP.M 90 :"), "header says 90"),
    "cast": (
        f"{TABLE}\n" + rows([*DEPTH, *DEPTH[-2::-1] - 0.3], [*SPEED, *SPEED[1:]], between=","),
        "down-cast",
    ),
    "flow rate": (f"{TABLE},Q (l/s)\n" + rows(DEPTH, SPEED, 40, between=","), "not taken as the q"),
    "no depth unit": ("depth,vp (m/s)\n" + rows(DEPTH, SPEED, between=","), "depth_unit"),
}


@pytest.mark.parametrize("name", SAID)
def test_it_is_the_same_medium_with_a_warning(name, write, clean):
    found = read(write("p.txt", SAID[name][0]))
    assert is_same(clean, found)
    assert SAID[name][1] in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("depth (m),velocity\n" + rows(DEPTH, SPEED / 1e3, between=","), "no material has"),
        (f"{TABLE}\n" + rows(10 - DEPTH, SPEED, between=","), "positive: up"),
        (f"{TABLE},density\n" + rows(DEPTH, 1500, 20 + DENSITY, between=","), "looks like sigma-t"),
        (
            f"{TABLE},density (sigma-t)\n" + rows(DEPTH, 1500, 20 + DENSITY, between=","),
            "1000 kg/m³ is added",
        ),
        (f"{TABLE}\n" + rows(DEPTH, SPEED, between=",")[:-12], "may be cut off"),
        ("thickness,vp\n20,1500\n40,1800\n", "goes on for ever"),
        ("top,vp\n0,1500\n2.5,1800\n30,1900\n", "Rounding to nodes"),
    ],
)
def test_what_makes_no_sense_is_warned_of(text, word, write):
    assert word in " ".join(read(write("p.csv", text)).warnings)


@pytest.mark.parametrize(
    ("text", "message", "advice"),
    [
        (las(LOG, rows(DEPTH, 50, SONIC)), "3 values under 2 curves", False),
        (las(LOG + "|GR.API", rows(DEPTH, SONIC)), "2 values under 3 curves", False),
        (
            las(LOG, rows(DEPTH, SONIC)[:-12], "STRT.M 10 :\nSTOP.M 90 :"),
            "cut off in mid-row",
            False,
        ),
        (f"{TABLE},density\n10,1500,2\n12,2\n", "2 values under 3 headings", False),
        ("a,b,c\n" + rows(DEPTH, SPEED, 2, between=","), "Its columns are 'a', 'b', 'c'", False),
        (las("TIME.S|DT.US/F", rows(DEPTH, SONIC)), "not known as a length", False),
        (las(LOG + "|DTCO.US/F", rows(DEPTH, SONIC, 99)), "could be the velocity", True),
        (
            "depth (m),depth (ft),vp\n" + rows(DEPTH, DEPTH / 0.3048, SPEED, between=","),
            "could be the depth",
            True,
        ),
        (las("DEPT..1IN|DT.US/F", rows(DEPTH / 0.00254, SONIC)), "config's own unit", False),
    ],
)
def test_refusals_and_their_advice(text, message, advice, write, clean):
    with pytest.raises(rkfd.InputError, match=message) as refusal:
        read(write("p.txt", text))
    if advice:
        assert is_same(
            clean, read("p.txt", **yaml.safe_load(re.search("`(.*?)`", str(refusal.value))[1]))
        )


def test_sigma_t_is_the_density_less_1000(write):
    def cast(name, heading, density):
        table = f"depth (m),velocity (m/s),{heading}\n0,1500,{density}\n40,1510,{density + 6}\n"
        return read(str(write(name, table)))

    sigma = cast("sigma.csv", "density (sigma-t)", 22)
    assert is_same(sigma, cast("plain.csv", "density (kg/m3)", 1022))


def typed(layers, halfspace, **keys):
    return rkfd.load_config(
        {"N": 30, "h": 2, "frequency": 40, "layers": layers, "halfspace": halfspace} | keys
    )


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
    assert len(read(write("a.env", env("SVWT", "'R' 0.3"))).warnings) == 3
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


def written(layout, unit, thickness, speed, density):
    """Uniform layers over a half-space, in metres and m/s, as a file and its keys."""
    tops, size = np.append(0, np.cumsum(thickness)), {"m": 1, "km": 1e3, "ft": 0.3048}[unit]
    z, v, rho = (
        np.append(np.repeat(tops, 2)[1:], tops[-1] + 8),
        np.repeat(speed, 2),
        np.repeat(density, 2),
    )
    columns = f"({unit}),vp ({unit}/s),density\n"
    media = "".join(
        f"0 0.0 {z[j + 1]}\n" + rows(z[j : j + 2], v[j], 0, rho[j], 0, 0)
        for j in range(0, len(z) - 2, 2)
    )
    header = "MODEL.01\nH(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS\n"
    return {
        "depths": (
            "depth " + columns + rows(z / size, v / size, rho, between=","),
            {"bottom": tops[-1] + 4},
        ),
        "upwards": (
            "depth " + columns + rows(z[::-1] / size, v[::-1] / size, rho[::-1], between=","),
            {"top": 0, "bottom": tops[-1]},
        ),
        "tops": (
            "top " + columns + rows(tops / size, speed / size, density, between=","),
            {"bottom": tops[-1]},
        ),
        "thicknesses": (
            "thickness "
            + columns
            + rows(np.append(thickness, 0) / size, speed / size, density, between=","),
            {},
        ),
        "las": (
            las(
                f"DEPT.{unit}|RHOB.G/C3|DT.US/{unit}",
                rows(z / size, rho, 1e6 * size / v),
                f"STRT. 0 :\nSTOP. {z[-1] / size} :",
            ),
            {},
        ),
        "tvel": (
            "P\nS\n" + rows(z / 1e3, v / 1e3, v / 2e3, rho),
            {"format": "tvel", "bottom": tops[-1] + 4},
        ),
        "model96": (
            header
            + rows(np.append(thickness, 0) / 1e3, speed / 1e3, speed / 2e3, density, "0", "0"),
            {},
        ),
        "env": (
            f"'t'\n40\n{len(thickness)}\n'CVW'\n{media}'A' 0.0\n"
            + rows(z[-1:], v[-1], 0, rho[-1], 0, 0),
            {"format": "env"},
        ),
    }[layout]


def damaged(text, random):
    lines = text.split("\n")
    row = random.choice([j for j, line in enumerate(lines) if re.match(r"\d+\.\d{9}", line)])
    between = "," if "," in lines[row] else " "
    cells, kind = lines[row].split(between), random.integers(3)
    if kind == 0:
        return text[: random.integers(len(text) // 2, len(text))]
    place = random.integers(min(len(cells), 4))  # a Q of 9999 is no damage
    cells[place : place + 1] = [random.choice(["-999.25", "9999", "-9999", "NaN", "99999"])] * (
        kind - 1
    )
    return "\n".join([*lines[:row], between.join(cells), *lines[row + 1 :]])


@pytest.mark.parametrize(
    "layout", ["depths", "upwards", "tops", "thicknesses", "las", "tvel", "model96", "env"]
)
@settings(max_examples=settings().max_examples // 2)
@given(unit=st.sampled_from(["m", "km", "ft"]), seed=st.integers(0, 10**6))
def test_a_medium_reads_back_and_damage_never_passes_in_silence(layout, write, unit, seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 6)
    thickness, speed, density = (
        2.0 * random.integers(5, 12, count),
        random.uniform(1400, 4000, count + 1),
        random.uniform(1.2, 3, count + 1),
    )
    media = [{"velocity": v, "density": rho} for v, rho in zip(speed, density, strict=True)]
    expected = typed(
        [{"thickness": d, **medium} for d, medium in zip(thickness, media, strict=False)], media[-1]
    )
    text, keys = written(layout, unit, thickness, speed, density)
    found = read(write("p.txt", text), unit="m", **keys)
    assert (is_same(expected, found), found.warnings) == (True, ())
    for _ in range(5):
        try:
            found = read(write("p.txt", broken := damaged(text, random)), unit="m", **keys)
        except rkfd.InputError:
            continue
        # A plain table that ends after a whole row is a shorter table, and its note says so.
        whole = layout in ("depths", "tops", "tvel") and broken.count("\n") < text.count(
            "\n"
        ) - 1 + broken.endswith("\n")
        assert found.warnings or is_same(expected, found) or whole, broken
