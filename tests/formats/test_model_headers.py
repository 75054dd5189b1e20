"""Models whose headers change their meaning, and files that are no models."""

import struct
from contextlib import suppress
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from model_files import CUBE, SECTION, assert_clean, assert_refused, read, write_segy

import rkfd


def with_headers(fields, model=SECTION, **options):
    with segyio.open(write_segy("m.sgy", model, **options), "r+", ignore_geometry=True) as file:
        for index in range(file.tracecount):
            file.header[index].update(fields(index))
    return "m.sgy"


@given(st.integers(0, 3), st.booleans(), st.integers(0, 2), st.integers(0, 1), st.integers(0, 2))
def test_segy_of_revision_2(texts, is_open_ended, more, minor, trailers):
    data = Path(write_segy("m.sgy", SECTION)).read_bytes()
    header, traces = bytearray(data[:3600]), np.frombuffer(data[3600:], "u1").reshape(9, -1)
    struct.pack_into(">BBhh", header, 3500, 2, minor, 1, -1 if is_open_ended else texts)
    struct.pack_into(">h" if minor else ">i", header, 3506, more)
    struct.pack_into(">i", header, 3528, trailers)
    text = b" " * 3200 * texts + "((SEG: EndText))".ljust(3200).encode("cp037") * is_open_ended
    body = np.insert(traces, [240] * 240 * more, 7, axis=1).tobytes()
    Path("m.sgy").write_bytes(header + text + body + b" " * 3200 * trailers)
    assert_clean(read("m.sgy"), SECTION)


def test_segy_trace_headers():
    scaled = SECTION * 2.0 ** (np.arange(9) % 3)
    assert_clean(read(with_headers(lambda i: {169: i % 3}, scaled, code=3)), SECTION)
    assert_refused("weighting factor", with_headers(lambda i: {169: 2}))
    assert_clean(read("m.sgy", ignore="weighting"), SECTION)
    assert_clean(read(with_headers(lambda i: {109: 200})), SECTION)
    with pytest.raises(rkfd.InputError, match="start at depths from 0 to 80"):
        read(with_headers(lambda i: {109: 10 * i}))
    assert_refused("fall from first to last", write_segy("m.sgy", SECTION, range(8, -1, -1)))
    assert_clean(read("m.sgy", shape=[9, 6]), SECTION[:, ::-1])


@pytest.mark.parametrize(("code", "per_degree"), [(2, 3600 * 1000), (3, 10_000)])
def test_segy_in_angles(code, per_degree):
    """A degree of longitude is 55,800 m long at 60° north."""
    scalar, h = (-1000, 10) if code == 2 else (-10_000, 11.16)

    def fields(index):
        east = round(per_degree * (3 + index * h / 55_800))
        return {89: code, 71: scalar, 181: east, 185: 60 * per_degree}

    assert_clean(read(with_headers(fields), h=[10, h]), SECTION)
    assert_refused("contradicts", "m.sgy", h=[10, 4 * h])


def test_seismic_unix_steps():
    data = Path(write_segy("m.sgy", SECTION, fields=(9, 21), endian="little")).read_bytes()[3600:]
    traces = np.frombuffer(data, "<f4").reshape(9, -1).copy()
    traces[:, 45], traces[:, 47] = 25, 12.5
    traces.tofile("m.su")
    assert_clean(read("m.su", h=[25, 12.5]), SECTION)
    assert_refused("25 along z and 12.5 along x", "m.su")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("is_auxiliary", [False, True])
@pytest.mark.parametrize(("standard", "sign"), [("altitude", 1), ("depth", -1)])
def test_netcdf_coordinates(form, is_auxiliary, standard, sign):
    with netCDF4.Dataset("m.nc", "w", format=form) as file:
        for name, size in (("k", 6), ("i", 9), ("ends", 2)):
            file.createDimension(name, size)
        level = file.createVariable("where" if is_auxiliary else "k", "f8", "k")
        level[:], level.standard_name, level.bounds = 90 + sign * 10 * np.arange(6), standard, "b"
        file.createVariable("b", "f8", ("k", "ends"))[:] = level[:][:, None] + [-5, 5]
        file.createVariable("vp", "f8", ("i", "k"))[:] = SECTION[::-1].T
        file["vp"].coordinates = level.name
    assert_clean(read("m.nc"), SECTION)


def test_a_filter_that_is_absent_is_named():
    with h5py.File("m.h5", "w") as file:
        options = {"chunks": (6, 9), "compression": 32013, "allow_unknown_filter": True}
        file.create_dataset("vp", (6, 9), "f8", **options).id.write_direct_chunk((0, 0), b"x")
    with pytest.raises(rkfd.InputError, match="zfp"):
        read("m.h5")


def test_rsf_and_sep(write):
    sizes = "n1=6 n2=9 d1=10 d2=10"
    np.savetxt("v.asc", SECTION.T)
    assert_clean(read(write("m.rsf", f"{sizes} esize=0 in=v.asc")), SECTION)
    data = SECTION.T.astype(">f4").tobytes()
    assert_clean(read(write("m.H", f'{sizes} in="stdin"\n\f\f\4'.encode() + data)), SECTION)
    Path("smooth").mkdir()
    SECTION.T.astype("<f4").tofile("smooth/v.bin"), (2 * SECTION).astype("<f4").tofile("v.bin")
    assert_clean(read(write("m.rsf", f"{sizes} in=smooth/v.bin")), SECTION)
    (SECTION.T / 1000).astype("<f4").tofile("v.bin")
    in_km = "n1=6 n2=9 d1=0.01 d2=0.01 unit1=km unit2=km in=v.bin"
    assert_clean(read(write("m.rsf", in_km)), SECTION)
    assert_refused(
        "labelled Time", write("m.rsf", "n1=6 n2=9 d1=0.004 label1=Time in=smooth/v.bin")
    )


def test_netcdf_packed_with_zstd():
    with netCDF4.Dataset("m.nc", "w") as file:
        axes = [file.createDimension(x, n) for x, n in zip("zx", SECTION.shape, strict=True)]
        if not file.has_zstd_filter():
            pytest.skip("this build of netCDF4 has no zstd")
        file.createVariable("vp", "f8", axes, compression="zstd")[:] = SECTION
    assert_clean(read("m.nc"), SECTION)


def test_plain_hdf5_with_labels_and_packing():
    with h5py.File("m.h5", "w") as file:
        file["model/vp"] = (4 * SECTION.T).astype("i2")
        file["model/vp"].attrs["scale_factor"] = 0.25
        file["model/vp"].dims[0].label = "x"
    assert_clean(read("m.h5"), SECTION)


def tomography(model, ranges=(0, 9000) * 3):
    counts = model.shape[::-1]
    lines = [[0] * model.ndim + [10 * (n - 1) for n in counts], [10] * model.ndim, counts, ranges]
    lines += [
        [*(10 * x for x in node[::-1]), vp, vp / 2, 2000]
        for node, vp in np.ndenumerate(model[::-1])
    ]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


@pytest.mark.parametrize("model", [SECTION, CUBE])
def test_specfem(write, model):
    text = "#-----\n# orig_x orig_z\n" + tomography(model)
    assert_clean(read(write("tomo.xyz", text)), model)
    assert_clean(read("tomo.xyz", role="density", others={"velocity": 1500}), 2000 + 0 * model)
    with pytest.raises(rkfd.InputError, match="header gives"):
        read(write("tomo.xyz", text[: text.rindex("\n", 0, -1)]))


def test_only_specfem3d_clips_a_model_to_its_header(write):
    ranges = 1600, 2000, 0, 9000, 0, 9000
    assert_clean(read(write("a.xyz", tomography(CUBE, ranges))), CUBE.clip(1600, 2000))
    assert_clean(read(write("a.xyz", tomography(SECTION, ranges))), SECTION)


@given(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3), st.booleans())
def test_damaged_headers_are_read_or_refused(place, length, piece, is_segy):
    if is_segy:
        name, start = write_segy("m.sgy", SECTION), 3200 + int(640 * place)
        data, length = bytearray(Path(name).read_bytes()), len(piece)
        data[3500] = 2
    else:
        name, start, data = "m.xyz", int(80 * place), tomography(SECTION).encode()
    Path(name).write_bytes(data[:start] + piece + data[start + length :])
    with suppress(rkfd.InputError):
        assert np.all(np.isfinite(read(name)[0]))


def test_gprmaxs_files_lead_to_its_adapter(write):
    write("model.in", "#title: soil\n#domain: 1 1 0.02\n#dx_dy_dz: 0.02 0.02 0.02\n")
    with h5py.File("geometry.h5", "w") as file:
        file["data"], file.attrs["dx_dy_dz"] = np.ones((9, 6, 1), "i2"), [0.02] * 3
    for name in ("model.in", "geometry.h5"):
        with pytest.raises(rkfd.InputError, match="`rkfd run`"):
            read(name)
    with pytest.raises(rkfd.InputError, match="`rkfd run`"):
        rkfd.load_config("model.in")


@pytest.mark.parametrize("values", [SECTION / 1000, (1000 / SECTION) ** 2])
def test_speeds_in_another_unit_are_blamed(values):
    time = {"step": 0.001, "duration": 0.6, "source": {"ricker": 10}}
    with pytest.raises(rkfd.InputError, match=r"box\.velocity: .*km/s.*squared slowness"):
        rkfd.load_config({"h": 10, "box": {"velocity": values}, "time": time})


def test_a_line_end_in_a_files_name_is_spelled_out():
    with pytest.raises(rkfd.InputError, match=r"a\\nb\.npy"):
        read("a\nb.npy")
