"""Whatever a reader is given, it reads it or refuses it. `--hypothesis-profile long` looks harder."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import CONFIGS

import rkfd
from rkfd.formats.numbers import NotANumber, format_number, parse_number

PIECES = st.sampled_from(
    [
        *"0123456789.,;:-+eEdj/[]{}&*!|>'\"#%~?@\t\n \0\\é−\u2028",
        "",
        "1e308",
        "1e-308",
        "nan",
        "null",
        "<<: ",
        "- ",
        "---\n",
        "file: x",
        "N",
        "n: 3\n",
    ]
)
TEXTS = st.lists(PIECES, max_size=12).map("".join)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 8), st.lists(PIECES, max_size=2).map("".join)),
    min_size=1,
    max_size=3,
)
FILES = {
    "p.csv": "depth (m);vp (m/s);rho;q\n0;1500;1,9;30\n40,5;1800;2,1;40\n40,5;2400;2,3;90\n130;3000;2,5;99\n",
    "p.tvel": "a\nb\n0 5.8 3.4 2.7\n20 5.8 3.4 2.7\n20 6.5 3.8 2.9\n35 6.5 3.8 2.9\n",
    "p.nd": "0 5.8 3.2 2.6 1456 600\n15 5.8 3.2 2.6 1456 600\nmantle\n15 8.1 4.4 3.3 1446 600\n40 8 4 3 99 9\n",
    "p.las": "~V\nVERS. 2.0:\nWRAP. NO:\n~W\nNULL. -999.25:\n~C\nDEPT.M :\nDT.US/F :\n~A\n0 100\n10 90\n20 95\n30 80\n",
    "p.env": "'t'\n50\n2\n'NVW'\n0 0 20\n0 1500 /\n20 1510 /\n0 0 30\n20 1700 400 1.8 .5 1\n30 /\n'A' 0\n30 3000 1500 /\n",
    "p.mod": "MODEL.01\nH(KM) VP VS RHO QP QS\n10 3 1.7 2.2 90 0.02\n20 5 3 2.6 0 0\n0 8 4 3 0 0\n",
    "w.las": "~V\nWRAP. YES:\nDLM. COMMA:\n~Log_Definition\nD.M :\nVP.M/S :\n~Log_Data\n0\n1500\n30\n1600\n",
    "bare.txt": "0 1500\n10 1490\n30 1510\n",
    "layers.csv": '"thickness" "vp"\n"1" 10 3\n"2" 20 5\n"3" 0 8\n',
    "c.txt": "offsets\n-0.5\n1+2j\n3e1\n",
    "a.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 4\n1 1 2\n2 1 -1\n2 2 2\n3 3 1.5\n",
}
SCALARS = st.one_of(
    st.none(), st.booleans(), st.integers(-3, 9), st.floats(), st.complex_numbers(), TEXTS
)
KEYS = st.sampled_from(
    [
        "N",
        "n",
        "h",
        "c",
        "k",
        "k_inf",
        "operator",
        "matrix",
        "mass",
        "eigenvalues",
        "intervals",
        "surrogate",
        "points",
        "layers",
        "repeat",
        "thickness",
        "velocity",
        "index",
        "density",
        "q",
        "profile",
        "file",
        "frequency",
        "wavelength",
        "halfspace",
        "boundary",
        "h_transverse",
        "training",
        "point",
        "seed",
        "objective",
        "tol",
    ]
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


def edited(text, edits):
    for place, length, piece in edits:
        start = int(place * len(text))
        text = text[:start] + piece + text[start + length :]
    return text


def is_read(config):
    """A refusal must be an InputError, and what is read must be finite."""
    try:
        guide = rkfd.load_config(config).guide
    except rkfd.InputError as error:
        assert len(str(error)) > 20
        return False
    medium = guide.medium
    assert np.all(np.isfinite([guide.k_inf, *medium.offsets, *medium.extents, *medium.densities]))
    return True


@given(TEXTS | st.text(max_size=20))
def test_numbers(text):
    with suppress(NotANumber):
        assert np.isfinite(parse_number(text))


@given(
    st.complex_numbers(allow_nan=False, allow_infinity=False)
    | st.floats(allow_nan=False, allow_infinity=False)
)
def test_numbers_read_back_exactly(value):
    assert parse_number(str(format_number(value))) == parse_number(repr(value)) == value


@pytest.mark.parametrize("name", ["two_layer", "bragg_mirror", "any_width", "shallow_water"])
@given(edits=EDITS)
def test_configs(name, write, edits):
    lines = [
        line.partition("#")[0].rstrip()
        for line in (CONFIGS / f"{name}.yaml").read_text().splitlines()
    ]
    assert is_read(write("c.yaml", "\n".join(lines)))
    is_read(write("c.yaml", edited("\n".join(lines), edits)))


@given(
    st.sampled_from([{"N": 5, "h": 1, "k_inf": 1}, {"h": 1}, {"N": 5, "h": 1, "frequency": 1}]),
    st.dictionaries(KEYS, VALUES, max_size=2),
)
def test_config_structures(base, keys):
    assert is_read({"N": 5, "h": 1, "k_inf": 1})
    is_read(base | keys)


@pytest.mark.parametrize("name", FILES)
@given(edits=EDITS)
def test_files(name, write, edits):
    uses = {"c.txt": {"N": 5, "k_inf": 1, "c": name}, "a.mtx": {"operator": {"matrix": name}}}
    config = {"h": 5} | uses.get(name, {"N": 5, "frequency": 1, "profile": {"file": name}})
    write(name, FILES[name])
    assert is_read(config)
    write(name, edited(FILES[name], edits))
    is_read(config)


@given(st.binary(max_size=60))
def test_bytes(write, data):
    assert is_read(write("c.yaml", b"N: 5\nh: 1\nk_inf: 1\n#" + data.hex().encode()))
    assert not is_read(write("c.yaml", data))
