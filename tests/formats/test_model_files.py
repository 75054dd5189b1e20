"""Models written by each format's own library, in every order and packing, and damaged."""

import gzip
from contextlib import suppress
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from model_files import CUBE, SECTION, assert_clean, assert_refused, read, write_segy

import rkfd

STEPS = {"z": 10, "y": 15, "x": 12.5}
FLAG = st.booleans()


@given(
    FLAG,
    st.randoms(use_true_random=False),
    st.sampled_from([(189, 193), (9, 21), ()]),
    st.sampled_from([1, 2, 3, 5]),
    st.sampled_from(["big", "little"]),
    st.sampled_from([None, 0, 0.5]),
    FLAG,
)
def test_segy(is_cube, random, fields, code, endian, turn, zipped):
    model, order = CUBE if is_cube else SECTION, list(range(20 if is_cube else 9))
    random.shuffle(order)
    assume(order != sorted(order, reverse=True))
    name = write_segy("a.sgy", model, order, fields, code, endian, turn if fields else turn or 0)
    if zipped:
        Path(name := "a.sgy.gz").write_bytes(gzip.compress(Path("a.sgy").read_bytes()))
    found = read(name, [10, 15, 12.5] if is_cube else [10, 12.5])
    assert_clean(found, model)


def patched(name, byte, value):
    data = bytearray(Path(name).read_bytes())
    data[byte - 1 : byte + 1] = value.to_bytes(2, "big")
    Path(name).write_bytes(data)
    return name


@pytest.mark.parametrize(
    ("byte", "value", "scale"),
    [(3221, 0, 1), (3221, 1001, 1), (3225, 1, 1), (3225, 1, 0.8), (3225, 1, 1e-3), (3505, 7, 1)],
)
def test_a_wrong_segy_header(byte, value, scale):
    name = patched(write_segy("a.sgy", scale * SECTION), byte, value)
    assert_clean(read(name, h=10 * scale, spacing="ignore"), scale * SECTION)


@pytest.mark.parametrize("scale", [1, 3, 1e-3])
def test_ibm_floats_labelled_ieee(scale):
    name = patched(write_segy("a.sgy", scale * SECTION, code=1), 3225, 5)
    assert_refused("`dtype: ibm`", name, h=10 * scale, spacing="ignore")
    assert_clean(read(name, h=10 * scale, spacing="ignore", dtype="ibm"), scale * SECTION)


@pytest.mark.parametrize("digits", [4, 5, 6])
def test_unnormalised_ibm_floats(digits):
    """The value is the fraction of 24 bits times 16 to the exponent, which is stored plus 64."""
    data = Path(write_segy("a.sgy", SECTION, code=1)).read_bytes()
    traces = np.frombuffer(data[3600:], ">u4").reshape(9, -1).copy()
    traces[:, 60:] = (64 + digits) * 2**24 + SECTION.T * 16 ** (6 - digits)
    Path("a.sgy").write_bytes(data[:3600] + traces.tobytes())
    assert_clean(read("a.sgy"), SECTION)


def test_segy_that_does_not_tell_or_contradicts():
    for order, model in (
        ([*range(17)], CUBE),
        ([*range(5), *range(10, 20)], CUBE),
        ([0, 1, 2, 4, 5, 6], SECTION),
    ):
        with pytest.raises(rkfd.InputError, match="missing"):
            read(write_segy("a.sgy", model, order))
    assert_refused("12.5 along x", write_segy("a.sgy", SECTION, turn=0))
    assert_clean(
        read(write_segy("a.sgy", CUBE, fields=(1, 197)), inline_byte=1, crossline_byte=197), CUBE
    )
    assert_refused("inline_byte", write_segy("a.sgy", CUBE, fields=(9,)))


@pytest.mark.parametrize("endian", ["big", "little"])
def test_seismic_unix(endian):
    Path("a.su").write_bytes(Path(write_segy("a.sgy", SECTION, endian=endian)).read_bytes()[3600:])
    assert_clean(read("a.su"), SECTION)


def write_netcdf(name, model, kind="NETCDF4", order=None, flips="", up=False, dtype="f4", km=False):
    letters = "zyx" if model.ndim == 3 else "zx"
    order, scale = order or letters, 1e-3 if km else 1
    with netCDF4.Dataset(name, "w", format=kind) as file:
        file.createDimension("time", 1)
        for axis, letter in enumerate(letters):
            places = (
                scale
                * STEPS[letter]
                * np.arange(model.shape[axis])
                * (-1 if up and letter == "z" else 1)
            )
            if letter in flips:
                places, model = places[::-1], np.flip(model, axis)
            file.createDimension(letter, len(places))
            stored = file.createVariable(letter, "f4", letter)
            stored[:], stored.units = places + (letter == "z") * scale * 300, "km" if km else "m"
        file["z"].positive = "up" if up else "down"
        stored = file.createVariable("vp", dtype, ("time", *order))
        stored.units = "km/s" if km else "m s-1"
        if dtype == "i2":
            stored.scale_factor, stored.add_offset = 0.25 * scale, 2000 * scale
        stored[:] = scale * model.transpose([letters.index(letter) for letter in order])[None]
    return name


@given(
    FLAG,
    st.sampled_from(["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"]),
    st.permutations("zyx"),
    st.sets(st.sampled_from("zyx")),
    FLAG,
    st.sampled_from(["f4", "f8", "i2"]),
    FLAG,
)
def test_netcdf(is_cube, kind, order, flips, up, dtype, km):
    model, order = CUBE if is_cube else SECTION, [x for x in order if is_cube or x != "y"]
    name = write_netcdf("a.nc", model, kind, order, flips, up, dtype, km)
    assert_clean(read(name, [10, 15, 12.5] if is_cube else [10, 12.5]), model)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_with_holes_or_another_mesh(kind):
    assert_refused("contradicts `h`.*`spacing: ignore`", write_netcdf("a.nc", SECTION, kind))
    assert_clean(read("a.nc", spacing="ignore"), SECTION)
    assert_clean(read("a.nc", axes="xz", spacing="ignore"), SECTION.T)
    with netCDF4.Dataset("a.nc", "a") as file:
        file["x"][-1] = 400
    with pytest.raises(rkfd.InputError, match="not regular"):
        read("a.nc")
    with netCDF4.Dataset("a.nc", "a") as file:
        file["vp"][0, 2, 3] = np.ma.masked
    with pytest.raises(rkfd.InputError, match=r"1 cell.* missing"):
        read("a.nc", spacing="ignore")


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("repeats", [1, 120])
def test_netcdf_that_is_cut_off(kind, repeats, write):
    """Packed values would be plausible if zeros stood for the lost ones."""
    model = SECTION.repeat(repeats, 0).repeat(repeats, 1)
    data = Path(write_netcdf("a.nc", model, kind, dtype="i2")).read_bytes()
    assert_clean(read("a.nc", [10, 12.5]), model)
    assert_refused("cut off", write("b.nc", data[:-8]), h=[10, 12.5])


@given(
    st.sampled_from("<>"), st.sampled_from(["u4", "u8"]), st.sampled_from(["f4", "f8"]), FLAG, FLAG
)
def test_fortran_records(order, marker, dtype, by_trace, with_sizes):
    with scipy.io.FortranFile("a.bin", "w", order + marker) as file:
        for record in [np.int32([9, 6])] * with_sizes + list(
            SECTION.T.astype(order + dtype).reshape(9 if by_trace else 1, -1)
        ):
            file.write_record(record)
    assert_clean(read("a.bin", shape=[9, 6], axes="xz", dtype=dtype), SECTION)


def write_rsf(name, model, form="native_float", inline=False):
    values = model.T if model.ndim == 2 else model.transpose(1, 2, 0)
    data = {
        "native_float": values.astype("<f4").tobytes(),
        "xdr_float": values.astype(">f4").tobytes(),
        "ascii_float": " ".join(map(str, values.ravel())).encode(),
    }[form]
    sizes = " ".join(
        f"n{axis}={n} d{axis}=0.01 unit{axis}=km" for axis, n in enumerate(values.shape[::-1], 1)
    )
    header = f'sfspike: a@b\n\tn1=99 n3=1\nsfput\n\t{sizes} data_format="{form}" in="{"stdin" if inline else "/scratch/a.rsf@"}"\n'
    Path(name).write_bytes(header.encode() + (b"\x0c\x0c\x04" + data) * inline)
    Path("a.rsf@").write_bytes(data)
    return name


@given(FLAG, st.sampled_from(["native_float", "xdr_float", "ascii_float"]), FLAG)
def test_rsf(is_cube, form, inline):
    model = CUBE if is_cube else SECTION
    assert_clean(read(write_rsf("a.rsf", model, form, inline)), model)


def text(rows, mark):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


@given(
    st.sampled_from(["matrix", "column", "positions", "nodes"]),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["a.txt", "a.dat", "a.csv"]),
    FLAG,
)
def test_text(form, mark, encoding, end, name, titled):
    nodes = [
        (10 * x, 10 * z, SECTION[z, x], 2.5)
        for z, x in np.random.default_rng(0).permutation(list(np.ndindex(6, 9)))
    ]
    rows = {
        "matrix": SECTION,
        "column": SECTION.T.reshape(-1, 1),
        "positions": [
            ["depth", *range(0, 90, 10)],
            *([10 * z, *row] for z, row in enumerate(SECTION)),
        ],
        "nodes": [("x(m)", "z(m)", "vp", "rho"), *nodes],
    }[form]
    content = "Model of line 7\n\n" * titled + text(rows, mark)
    Path(name).write_bytes(
        (content.replace(".", ",") if mark == ";" else content).replace("\n", end).encode(encoding)
    )
    assert_clean(
        read(name, **({"shape": [9, 6], "axes": "xz"} if form == "column" else {})), SECTION
    )


def test_doubts_in_text_are_said_and_can_be_settled(write):
    write("a.csv", text([3000 + 10 * np.arange(9), *SECTION], ","))
    assert_refused("`header: true`", "a.csv")
    assert_clean(read("a.csv", header=True), SECTION)
    assert read("a.csv", header=False)[0].shape == (7, 9)
    nodes = [(10 * x, 10 * z, SECTION[z, x]) for z, x in np.ndindex(6, 9)]
    assert_clean(read(write("a.txt", text(nodes, " "))), SECTION)
    assert_refused("no names", write("a.txt", text([(z, x, v) for x, z, v in nodes], " ")))
    assert_clean(read("a.txt", axes="zx"), SECTION)
    with pytest.raises(rkfd.InputError, match="do not fill"):
        read(write("a.txt", text(nodes[:-1], " ")))


def test_hdf5_with_a_user_block_or_virtual():
    with h5py.File("a.h5", "w", userblock_size=1024) as file:
        file["vp"] = SECTION[None, None]
    assert_clean(read("a.h5"), SECTION)
    layout = h5py.VirtualLayout((6, 9), "f8")
    layout[:] = h5py.VirtualSource("b.h5", "vp", (6, 9))
    with h5py.File("b.h5", "w") as file:
        file.create_virtual_dataset("vp", layout)
    with pytest.raises(rkfd.InputError, match="virtual"):
        read("b.h5")


@pytest.mark.parametrize(
    ("model", "keys"),
    [(SECTION, {"shape": [9, 6]}), (SECTION, {}), (SECTION[:, :6], {"shape": [6, 6]})],
)
def test_a_density_follows_its_velocity(model, keys):
    model.T.astype("<f4").tofile("a.bin")
    found, warning = read(
        "a.bin",
        role="density",
        others={"velocity": {"file": "a.bin", "shape": list(model.T.shape), "axes": "xz"}},
        **keys,
    )
    np.testing.assert_array_equal(found, model)
    assert not warning


def test_a_transposed_model_is_refused_until_its_axes_are_stated():
    np.save("a.npy", SECTION.T)
    assert_refused("`axes: xz`", "a.npy")
    assert_clean(read("a.npy", axes="xz"), SECTION)
    assert_clean(read("a.npy", axes="zx"), SECTION.T)


def test_a_log_in_feet_under_a_box(write):
    profile = {"file": write("a.csv", "depth (ft),velocity (m/s)\n0,2350\n300,2850\n")}
    config = {"h": 10, "frequency": 5, "box": {"velocity": SECTION}}
    with pytest.raises(rkfd.InputError, match="`unit: m`"):
        rkfd.load_config(config, profile=profile)
    assert rkfd.load_config(config, profile=profile | {"unit": "m"}).warnings == ()


@pytest.mark.parametrize(
    "key", [{"variable": "vp"}, {"dtype": "f4"}, {"header": True}, {"decimal": ","}]
)
def test_a_key_that_has_no_effect_is_refused(key):
    np.save("a.npy", SECTION)
    assert_refused("has no effect", "a.npy", **key)
    assert_refused("has no effect", SECTION, **key)


def test_a_fill_value_that_nothing_declares():
    model = np.where(SECTION[2, 3] == SECTION, 999_999, SECTION)
    np.save("a.npy", model)
    assert_refused(r"factor of 667.*`ignore: \[extremes\]`", "a.npy", axes="zx")
    assert_clean(read("a.npy", axes="zx", ignore="extremes"), model)


def test_fortran_records_of_several_arrays():
    with scipy.io.FortranFile("a.bin", "w") as file:
        for model in (SECTION, SECTION / 2):
            file.write_record(model.astype("f4"))
    assert_refused("more than one array", "a.bin", shape=[6, 9])


def test_a_header_that_claims_too_much_is_refused(write):
    with pytest.raises(rkfd.InputError, match="past the limit"):
        read(write("a.rsf", "n1=99999 n2=99999 n3=99999 in=stdin"))
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createVariable("vp", "f4", [file.createDimension(x, 10**5) for x in "zx"], zlib=True)
    with pytest.raises(rkfd.InputError, match="past the limit"):
        read("a.nc")


def write_record(name, model):
    with scipy.io.FortranFile(name, "w") as file:
        file.write_record(model.astype("f4"))


WRITERS = {
    "a.sgy": lambda name: write_segy(name, CUBE, turn=0.3),
    "a.su": lambda name: Path(name).write_bytes(
        Path(write_segy("b.sgy", SECTION)).read_bytes()[3600:]
    ),
    "a.nc": lambda name: write_netcdf(name, SECTION, "NETCDF3_CLASSIC", dtype="i2"),
    "a.rsf": lambda name: write_rsf(name, SECTION, inline=True),
    "a.bin": lambda name: write_record(name, SECTION),
    "a.txt": lambda name: Path(name).write_text(
        text(
            [("x", "z", "v"), *((10 * x, 10 * z, SECTION[z, x]) for z, x in np.ndindex(3, 4))], " "
        )
    ),
    "a.csv": lambda name: Path(name).write_text(
        text([["", *range(9)], *([z, *row] for z, row in enumerate(SECTION))], ",")
    ),
}


@settings(max_examples=5 * settings.default.max_examples)
@given(
    st.sampled_from(list(WRITERS)),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 2),
            st.sampled_from(
                [b"", b"\0", b"\xff", b"\x7f\xff", b"9", b"\n", b",", b"e9", b"nan", b"-"]
            ),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_damaged_files_are_read_or_refused(name, edits):
    WRITERS[name](name)
    data, skipped = Path(name).read_bytes(), 3200 * (name == "a.sgy")
    for share, lost, new in edits:
        place = skipped + int(share * (len(data) - skipped))
        data = data[:place] + new + data[place + (len(new) if lost == 2 else lost) :]
    Path(name).write_bytes(data)
    with suppress(rkfd.InputError):
        found = read(name, **({"shape": [6, 9]} if name == "a.bin" else {}))[0]
        assert np.all(np.isfinite(found) & (found.real > 0))


def test_a_list_of_nodes_as_a_spreadsheet_saves_it(write):
    rows = [
        ("", "z", "x", "vp", "note"),
        ("", "m", "m", "km/s", ""),
        *(("", 10 * z, 10 * x, SECTION[z, x] / 1000, "ok") for z, x in np.ndindex(6, 9)),
    ]
    assert_clean(read(write("a.csv", text(rows, ","))), SECTION)
    with pytest.raises(rkfd.InputError, match="line 1: 'NA'"):
        read(write("a.csv", text([["NA", *SECTION[0, 1:]], *SECTION[1:]], ",")))
