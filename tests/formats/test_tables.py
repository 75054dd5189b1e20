"""Tables as people have them: each is read as the same medium, or the fault is named."""

import gzip
import re

import numpy as np
import pytest
import yaml
from tables import is_same, las, read, rows

import rkfd

DEPTH, SPEED, DENSITY = (
    np.arange(10.0, 33, 2),
    np.linspace(1480, 1700, 12),
    np.linspace(1.5, 2.6, 12),
)
SONIC = 304800 / SPEED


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
    "cast": (
        "depth,vp\n" + rows([*DEPTH, *DEPTH[-2::-1] - 0.3], [*SPEED, *SPEED[1:]], between=","),
        {},
    ),
    "flow rate in a table": ("depth,vp,Q (l/s)\n" + rows(DEPTH, SPEED, 40, between=","), {}),
    "no depth unit": ("depth,vp (m/s)\n" + rows(DEPTH, SPEED, between=","), {}),
    "wrapped headings": ('"Depth\n(m)","Vp\n(km/s)"\n' + rows(DEPTH, SPEED / 1e3, between=","), {}),
    "Markdown": ("| depth | vp |\n|---|:--:|\n" + rows("", DEPTH, SPEED, "", between="|"), {}),
    **{
        page: (
            ("Глубина (м);Скорость (км/с)\n" + rows(DEPTH, SPEED / 1e3, between=";")).encode(page),
            {},
        )
        for page in ("cp1251", "cp866")
    },
    "cp1252": (("depth (m),dt (µs/ft)\n" + rows(DEPTH, SONIC, between=",")).encode("cp1252"), {}),
    "gzipped": (gzip.compress(rows(DEPTH, SPEED).encode()), {}),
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
    "ends a little early": (las(LOG, rows(DEPTH, SONIC), "STRT.M 10 :\nSTOP.M 33 :"), "says 33"),
    "ends early": (las(LOG, rows(DEPTH, SONIC), "STRT.M 10 :\nSTOP.M 90 :"), "header says 90"),
}


@pytest.mark.parametrize("name", SAID)
def test_it_is_the_same_medium_with_a_warning(name, write, clean):
    found = read(write("p.txt", SAID[name][0]))
    assert is_same(clean, found)
    assert SAID[name][1] in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("thickness,vp\n20,1500\n40,1800\n", "goes on for ever"),
        ("top,vp\n0,1500\n2.5,1800\n30,1900\n", "moved to the nodes"),
    ],
)
def test_what_makes_no_sense_is_warned_of(text, word, write):
    assert word in " ".join(read(write("p.csv", text)).warnings)


@pytest.mark.parametrize(
    ("text", "message", "advice"),
    [
        (las(LOG, rows(DEPTH, 50, SONIC)), "3 values in a table of 2 columns", False),
        (las(LOG + "|GR.API", rows(DEPTH, SONIC)), "2 values in a table of 3 columns", False),
        (
            las(LOG, rows(DEPTH, SONIC)[:-12], "STRT.M 10 :\nSTOP.M 90 :"),
            "seems to be cut off",
            False,
        ),
        (f"{TABLE},density\n10,1500,2\n12,2\n", "2 values in a table of 3 columns", False),
        ("a,b,c\n" + rows(DEPTH, SPEED, 2, between=","), "Its columns are 'a', 'b', 'c'", False),
        ("depth (m),velocity\n" + rows(DEPTH, SPEED / 1e3, between=","), "no material has", False),
        (f"{TABLE}\n" + rows(10 - DEPTH, SPEED, between=","), "positive: up", False),
        (f"{TABLE}\n" + rows(DEPTH, SPEED, between=",")[:-12], "seems to be cut off", False),
        (f"{TABLE}\n0,1500\n20,2280\n40,230", "seems to be cut off", False),
        (f"{TABLE}\n0,\n20,2280\n40,2300\n", "`top: 20`", False),
        (f"{TABLE}\n0,1500\n,1600\n40,2300\n", "line 3: the depth is absent", False),
        ("depth,vp (km/s)\n0,1.5\n20,2\n", "`depth_unit`", False),
        (f"{TABLE},q\n0,1500,0.02\n20,1600,0.01\n", "`q: none`", False),
        (f"{TABLE},thickness\n0,1500,20\n20,1600,0\n", "`thickness: thickness`", False),
        (f"{TABLE},rho (ppg)\n0,1500,9\n20,1600,12\n", "`density: none`", False),
        (rows(SPEED.clip(0, 1600), DEPTH), "`depth: 2, velocity: 1`", False),
        (las(LOG, rows(DEPTH, SONIC), "STRT.FT 10 :"), "`depth_unit`", False),
        (
            f"{TABLE},density\n" + rows(DEPTH, SPEED, with_value(DENSITY, "", 0), between=","),
            "covers only 12 to 32.*`density: none`",
            False,
        ),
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
    assert is_same(sigma, cast("unmarked.csv", "density", 22))


@pytest.mark.parametrize(
    "key", [{"number": 1}, {"shear_q": "vp"}, {"decimal": ",", "format": "nd"}]
)
def test_a_key_that_has_no_effect_is_refused(key, write):
    with pytest.raises(rkfd.InputError, match="has no effect"):
        read(write("p.csv", "depth vp vs\n0 1.5 0\n9 1.6 0\n"), **key)
