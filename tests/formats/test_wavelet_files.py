"""One wavelet in every form, against its formula; the solvers' pulses; and damaged files."""

import gzip
import struct
from contextlib import suppress
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

import rkfd

STEP, STEPS = 0.001, 400


def ricker(times, peak=12):
    squares = (np.pi * (peak * times - 1.5)) ** 2
    return (1 - 2 * squares) * np.exp(-squares)


EXACT = ricker(STEP * np.arange(STEPS))


def config(source):
    time = {"step": STEP, "duration": STEP * STEPS, "source": source}
    return {"h": 10, "box": {"velocity": 2000, "shape": [14, 16]}, "time": time, "n": 4}


def read(source):
    problem = rkfd.load_config(config(source))
    return problem.source.samples(), " ".join(problem.warnings)


def saved(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return {"file": name}


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def write_segy(t, w, code=5, endian="big"):
    spec = segyio.spec()
    spec.format, spec.endian, spec.samples, spec.tracecount = code, endian, 1e3 * t, 1
    with segyio.create("w.sgy", spec) as file:
        file.header[0] = {115: len(w), 117: round(1e6 * (t[1] - t[0]))}
        file.trace[0] = w.astype("f4")
    return {"file": "w.sgy"}


def write_su(t, w, endian):
    write_segy(t, w, endian=endian)
    return saved("w.su", Path("w.sgy").read_bytes()[3600:])


def write_sac(t, w, order):
    floats, whole = [-12345.0] * 70, [-12345] * 40
    floats[0], floats[5] = t[1] - t[0], t[0]
    whole[6], whole[9], whole[15], whole[35] = 6, len(w), 1, 1
    header = struct.pack(f"{order}70f40i", *floats, *whole) + b"-12345  " * 24
    return saved("w.BHZ", header + w.astype(f"{order}f4").tobytes())


def write_rsf(t, w):
    w.astype("<f4").tofile("w.rsf@")
    keys = f"n1={len(w)} d1={1e3 * (t[1] - t[0]):.9g} o1={1e3 * t[0]} unit1=ms"
    return saved("w.rsf", f'sfspike\n\t{keys} esize=4 data_format="native_float" in="w.rsf@"\n')


def write_netcdf(t, w, form):
    with netCDF4.Dataset("w.nc", "w", format=form) as file:
        file.createDimension("time", len(t))
        file.createVariable("time", "f8", "time")[:] = 1e3 * t
        file["time"].units = "milliseconds"
        file.createVariable("force", "f8", "time")[:] = w
    return {"file": "w.nc"}


def write_hdf5(t, w):
    with h5py.File("w.h5", "w") as file:
        file["dt"], file["force"] = t[1] - t[0], w
    return {"file": "w.h5"}


def series(t, w, layout):
    rate = f"{len(w)} samples, {1 / (t[1] - t[0]):.9g} sps"
    return f"TIMESERIES ZZ_SRC__HHZ_, {rate}, 2020-01-01T00:00:00.000000, {layout}, FLOAT, M\n"


FORMS = {
    "columns": lambda t, w: saved("w.txt", rows(" {:.8e}  {:.9e}", t, w)),
    "commas": lambda t, w: saved("w.csv", rows("{:.6f},{:.9e}", t, w)),
    "rows": lambda t, w: np.savetxt("w.txt", [t, w]) or {"file": "w.txt"},
    "packed": lambda t, w: saved("w.txt.gz", gzip.compress(rows("{} {}", t, w).encode())),
    "pandas": lambda t, w: saved("w.csv", ",t,w\n" + rows("{},{},{}", range(len(t)), t, w)),
    "spreadsheet": lambda t, w: saved(
        "w.csv",
        ("Air gun\nAmplitude;Time (ms)\n" + rows("{:.9e};{:.4f}", w, 1e3 * t))
        .replace(".", ",")
        .replace("\n", "\r\n")
        .encode("utf-16"),
    ),
    "units": lambda t, w: saved("w.csv", "time,amplitude\nms,Pa\n" + rows("{},{}", 1e3 * t, w)),
    "gprmax": lambda t, w: (
        saved("w.txt", "time other my_pulse\n" + rows("{} {} {}", t, w**2, w))
        | {"variable": "my_pulse"}
    ),
    "stated": lambda t, w: saved("w.txt", rows("{}", w)) | {"step": t[1] - t[0]},
    "raw": lambda t, w: (
        saved("w.dat", w.astype(">f8").tobytes()) | {"step": t[1] - t[0], "dtype": ">f8"}
    ),
    "slist": lambda t, w: saved("w.ascii", series(t, w, "SLIST") + rows("{}\t{}", w[::2], w[1::2])),
    "tspair": lambda t, w: saved(
        "w.ascii", series(t, w, "TSPAIR") + rows("2020-01-01T00:00:00.000000  {:+.10e}", w)
    ),
    "array": lambda t, w: np.column_stack([t, w]),
    "batch": lambda t, w: {"file": np.float32([[w], [w]]), "step": t[1] - t[0]},
    "npy": lambda t, w: np.save("w.npy", [t, w]) or {"file": "w.npy"},
    "npz": lambda t, w: np.savez("w.npz", t=t, wavelet=w) or {"file": "w.npz"},
    "matlab": lambda t, w: (
        scipy.io.savemat("w.mat", {"time": t, "f": w}) or {"file": "w.mat", "variable": "f"}
    ),
    "hdf5": write_hdf5,
    "netcdf4": lambda t, w: write_netcdf(t, w, "NETCDF4"),
    "netcdf3": lambda t, w: write_netcdf(t, w, "NETCDF3_CLASSIC"),
    "segy": write_segy,
    "ibm": lambda t, w: write_segy(t, w, code=1),
    "su": lambda t, w: write_su(t, w, "little"),
    "su-big": lambda t, w: write_su(t, w, "big"),
    "rsf": write_rsf,
    "sac": lambda t, w: write_sac(t, w, "<"),
    "sac-big": lambda t, w: write_sac(t, w, ">"),
}


def written(form, microseconds, first):
    times = 1e-6 * microseconds * np.arange(2 * (150_000 // microseconds))
    return FORMS[form](first + times, ricker(times))


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=4)
@given(st.integers(200, 4000), st.sampled_from([0, -0.125, 0.5]))
def test_every_form_gives_the_wavelet_at_the_runs_step(form, microseconds, first):
    found, warnings = read(written(form, microseconds, first))
    np.testing.assert_allclose(found, EXACT, atol=2e-6)
    assert not warnings


@pytest.mark.thorough
def test_every_form_gives_the_same_fit():
    expected, rng = rkfd.fit(config({"ricker": 12})), np.random.default_rng(0)
    for form in FORMS:
        source = written(form, int(rng.integers(200, 4000)), round(rng.uniform(-1, 1), 3))
        found = rkfd.fit(config(source))
        assert found.errors["field"] == pytest.approx(expected.errors["field"], rel=0.05), form


@pytest.mark.parametrize("form", [x for x in FORMS if x not in ("array", "batch")])
@settings(max_examples=10)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=4)), max_size=3))
def test_a_damaged_file_is_read_or_refused(form, edits):
    source = written(form, 4000, 0)
    data = Path(source["file"]).read_bytes()
    for place, length, piece in edits:
        start = int(place**2 * len(data))
        data = data[:start] + piece + data[start + (len(piece) if length > 4 else length) :]
    saved(source["file"], data)
    with suppress(rkfd.InputError):
        assert np.all(np.isfinite(read(source)[0]))


TIMES = STEP * np.arange(STEPS)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,amplitude\n" + rows("{:.3f},", TIMES), "no amplitudes"),
        (rows("{:.3f},", TIMES), "no amplitudes"),
        (rows("{} {}", 1e3 * TIMES + 0.5, EXACT), "times are in its unit"),
        (rows("{} {}", 1e-6 * TIMES, EXACT), "same unit"),
        ("time,w\n" + rows("{},{}", TIMES[::-1], EXACT), "do not rise"),
        ("time (days),w\n" + rows("{},{}", TIMES, EXACT), "'days'"),
        ("time,w\n0,0\n0.001,\n0.002,1\n0.003,0\n", "line 3"),
        (series(TIMES, EXACT, "SLIST") + rows("{}", EXACT[:-1]), "cut off"),
    ],
    ids=range(8),
)
def test_refusals_name_their_cause(text, said):
    with pytest.raises(rkfd.InputError, match=said):
        read(saved("w.csv", text))


def refused(message, source):
    with pytest.raises(rkfd.InputError, match=message):
        read(source)


def test_doubts_name_the_key_that_settles_them():
    assert "step: 0.002" in read(saved("w.txt", rows("{}", EXACT[::2])))[1]
    refused(r"step: 0\.004", EXACT[::4])
    for first in (STEP, STEPS):
        refused("its first number", saved("w.txt", rows("{}", [first, *EXACT])))
    assert "`step` is used" in read(written("sac", 1000, 0) | {"step": 0.0011})[1]
    refused(r"too high for its own.*`ignore: \[aliasing\]`", {"file": EXACT[::20], "step": 0.02})
    refused("`dtype`", saved("w.bin", EXACT.astype("f8").tobytes()))
    refused("`time_axis", np.tile(EXACT[:300], (20, 1)).T)
    refused("has no effect", {"file": EXACT, "variable": "w"})
    refused("goes with `file`", {"ricker": 12, "variable": "w"})
    settled = {"file": np.tile(EXACT[:300], (20, 1)).T, "time_axis": "first"}
    for source in (settled, saved("w.bin", EXACT.astype("f4").tobytes())):
        np.testing.assert_allclose(read(source)[0], EXACT, atol=1e-7)


def test_a_wavelet_at_the_step_that_the_solver_has_divided():
    keys = config(ricker(0.004 * np.arange(100)))
    keys["time"]["step"] = 0.004 / 3
    with pytest.raises(rkfd.InputError, match=r"step: 0\.004"):
        rkfd.load_config(keys)


@pytest.mark.parametrize("fill", [-9999, -999.25, -12345, np.nan, 9.96921e36])
def test_fill_values_may_only_pad_a_wavelet(fill):
    padded = np.where(TIMES > 0.35, fill, EXACT)
    with netCDF4.Dataset("w.nc", "w") as file:
        samples = file.createVariable("w", "f8", [file.createDimension("i", STEPS)], fill_value=7)
        samples[:350] = EXACT[:350]
    for source in (padded, saved("w.txt", rows("{} {}", TIMES, padded)), {"file": "w.nc"}):
        np.testing.assert_allclose(read(source)[0], EXACT, atol=1e-12)
    for lost in (TIMES > 0.13, TIMES[100] == TIMES):
        refused("fill value", np.where(lost, fill, EXACT))


@pytest.mark.parametrize(
    ("sources", "label"), [(1, ""), (3, ""), (30, "label2=t"), (500, "unit2=s")]
)
def test_rsf_with_time_on_its_second_axis(sources, label):
    np.tile(ricker(0.002 * np.arange(150)), (sources, 1)).T.astype("<f4").tofile("w.bin")
    source = saved("w.rsf", f"n1={sources} d1=1 n2=150 d2=0.002 {label} in=w.bin")
    np.testing.assert_allclose(read(source)[0], EXACT, atol=2e-6)


@pytest.mark.parametrize(("code", "label", "dtype"), [(1, 5, "ibm"), (5, 1, "ieee")])
def test_a_wavelet_under_the_wrong_format_code(code, label, dtype):
    data = bytearray(Path(write_segy(TIMES, EXACT, code)["file"]).read_bytes())
    data[3225] = label
    refused("`dtype: ibm` or `dtype: ieee`", saved("w.sgy", bytes(data)))
    np.testing.assert_allclose(read({"file": "w.sgy", "dtype": dtype})[0], EXACT, atol=2e-6)


def test_several_wavelets_are_all_served():
    both = [{"ricker": 6}, {"file": EXACT}], np.array([[ricker(TIMES, 6)], [EXACT], [2 * EXACT]])
    for source in both:
        problem = rkfd.load_config(config(source))
        np.testing.assert_allclose(problem.source.values, [ricker(TIMES, 6), EXACT], atol=1e-12)
        Path("stored.yaml").write_text(problem.config)
        np.testing.assert_allclose(
            rkfd.load_config("stored.yaml").source.values, problem.source.values
        )


def assert_alike(found, expected):
    np.testing.assert_allclose(
        found / np.abs(found).max(), expected / np.abs(expected).max(), atol=1e-9
    )


@pytest.mark.slow
def test_gprmaxs_pulses():
    waveform = pytest.importorskip("gprMax.waveforms", reason="gprMax is not installed").Waveform()
    for name in set(waveform.types) - {"ricker", "impulse", "user"}:
        waveform.type, waveform.freq, waveform.amp = name, 9, 1
        assert_alike(read({name: 9})[0], [waveform.calculate_value(t, STEP) for t in TIMES])


@pytest.mark.slow
def test_deepwaves_pulses_and_tensors():
    theirs = pytest.importorskip("deepwave", reason="Deepwave is not installed").wavelets
    import torch

    quiet = np.sqrt(np.log(1e8) * 4 * np.log(2)) / (np.pi * 15 * 0.9)
    for name, numbers, peak in (
        ("ormsby", [2, 5, 14, 20], None),
        ("tone_burst", [12, 3], 1.5 / 12),
        ("gaussian_pulse", [15, 0.9], quiet),
    ):
        tensor = getattr(theirs, name)(
            *numbers, nt=STEPS, dt=STEP, peak_time=peak, dtype=torch.double, shape=(2, 1)
        )
        assert_alike(read({name: numbers})[0], read(tensor.clone().requires_grad_())[0])
