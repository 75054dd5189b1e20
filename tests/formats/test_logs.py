"""Well logs against lasio, and profiles that hold more than one thing."""

from pathlib import Path

import lasio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rkfd

ENV = "'Slope'\n60\n1\n'CVW'\n0 0 40\n0 {0} /\n40 1515 /\n'A' 0\n/\n1400 2500\n0\n1\n20 /\n"
POINTS = np.array([0.01 + 0.001j, -0.002 + 0.001j])


def loaded(name, **keys):
    return rkfd.load_config({"N": 9, "h": 2, "frequency": 30, "profile": {"file": name, **keys}})


def assert_same(first, second):
    np.testing.assert_allclose(first.dtn(POINTS), second.dtn(POINTS), rtol=1e-9)


@given(
    st.sampled_from(["DEPT.M", "DEPT.M.", "DEPT.[M]", "DEPT .(M)", "DEPTH.m"]),
    st.sampled_from(["DT", "ACTC", "DTLN", "AC", "DTCO_EDIT"]),
    st.sampled_from([".US/F", ".[US/F]", ".us/ft.", "  .USEC/FT"]),
    st.sampled_from(
        [
            "GR.GAPI : gamma",
            "GAMMA RAY RUN 2.GAPI : gamma",
            "GR RAW. : gamma",
            "GR.GAPI 45 310 01 00 : a: b",
        ]
    ),
    st.sampled_from(["", "  # casing shoe"]),
    st.sampled_from(["\n", "", "\n\n"]),
    st.sampled_from([110, 130]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_a_log_is_read_as_lasio_reads_it(depth, sonic, unit, other, remark, end, stop, line_end):
    rows = "\n".join(
        f"{100 + 2 * j:9.3f} {120 - 3.5 * j:9.3f} {50 + j:7.2f}" + remark * (j == 2)
        for j in range(6)
    )
    header = f"~Version\nVERS. 2.0 :\nWRAP. NO :\n~Well\nSTRT.M 100 :\nSTOP.M {stop} :\nNULL. -999.25 :\n~Curve\n"
    Path("a.las").write_bytes(
        f"{header}{depth} :\n{sonic}{unit} :\n{other}\n~A\n{rows}{end}".replace(
            "\n", line_end
        ).encode()
    )
    np.savetxt(
        "a.csv",
        lasio.read("a.las").data[:, :2],
        delimiter=",",
        header="depth (m),dt (us/ft)",
        comments="",
    )
    assert_same(loaded("a.las"), loaded("a.csv"))


def test_an_env_file_of_several_profiles(write):
    write("all.env", "".join(ENV.format(speed) for speed in (1500, 1490, 1480)))
    with pytest.raises(rkfd.InputError, match=r"3 profiles.*`number`"):
        loaded("all.env")
    second = loaded("all.env", number=2)
    assert_same(
        second,
        loaded(write("a.csv", "depth (m),velocity\n0,1490\n40,1515\n"), interpolation="linear"),
    )
    assert second.warnings == ()
    with pytest.raises(rkfd.InputError, match="smaller `number`"):
        loaded("all.env", number=4)


def test_casts_of_caris_and_logs_are_chosen_by_number(write):
    casts = [f"0.00 {speed}.00\n20.00 1510.25\n40.00 1515.00\n" for speed in (1500, 1490)]
    section = "Section 2016-274 10:31:20 -21:58:07 151:25:33\n"
    caris = "[SVP_VERSION_2]\nday 3.svp\n" + "".join(section + cast for cast in casts)
    logs = "".join(f"~V\nVERS. 2.0 :\n~C\nDEPT.M :\nVP.M/S :\n~A\n{cast}" for cast in casts)
    expected = loaded(write("a.csv", f"depth velocity\n{casts[1]}"))
    for name, text in (("a.svp", caris), ("b.svp", caris.replace(".", ",")), ("a.las", logs)):
        with pytest.raises(rkfd.InputError, match=r"2 profiles.*`number`"):
            loaded(write(name, text))
        assert_same(loaded(name, number=2), expected)


def test_a_total_is_no_layer(write):
    table = "layer,thickness (m),velocity\nClay,12,1600\nSand,18,1850\nRock,0,3000\n"
    found = loaded(write("a.csv", f"{table}TOTAL:,30,1750\n"))
    assert_same(found, loaded(write("b.csv", table)))
    assert "left out line 5" in found.notes[0]


def test_the_last_row_of_model96_is_the_half_space(write):
    text = "MODEL.01\nx\nISOTROPIC\nKGS\n{}\nH(KM) VP VS RHO\n10 300 170 2.2\n{} 500 300 2.6\n"
    keys = {"velocity_unit": "m/s", "depth_unit": "m"}
    with pytest.raises(rkfd.InputError, match=r"spherical.*`ignore: \[sphericity\]`"):
        loaded(write("a.mod", text.format("SPH", 20)), **keys)
    found = loaded("a.mod", ignore="sphericity", **keys)
    assert_same(found, loaded(write("b.mod", text.format("FLAT EARTH", 0)), **keys))


@pytest.mark.parametrize("kind", [">f8", ">c8"])
def test_petsc_entries_of_eight_bytes(kind):
    values = (np.arange(1, 9) * 13.7 * (1 - 0.01j if kind == ">c8" else 1)).astype(kind)
    Path("a.petsc").write_bytes(
        np.array([1211216, 8, 8, 8, *[1] * 8, *range(8)], ">i4").tobytes() + values.tobytes()
    )
    found = rkfd.load_config({"h": 0.1, "operator": {"matrix": "a.petsc"}}).matrices()[0]
    np.testing.assert_array_equal(found.diagonal(), values)
