"""A random medium in every format reads back the same, and damage to it is noticed."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import is_same, las, read, rows, typed

import rkfd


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
