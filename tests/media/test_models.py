"""Models as users have them, and those that are refused."""

import h5py
import numpy as np
import pytest
import scipy.io

import rkfd

VELOCITY = 1500 + 30.0 * np.arange(12)[:, None] + 5 * np.sin(np.arange(17))
BASE = {"h": 10, "frequency": 12, "n": 5}
CRUST = {
    "layers": [{"points": 30, "velocity": 2600, "density": 2.3}],
    "halfspace": {"velocity": 4000, "density": 3},
}


def segy(name, array):
    import segyio

    segyio.tools.from_array(name, np.ascontiguousarray(array.T, "f4"), format=5)


def hdf5(name, array):
    with h5py.File(name, "w") as file:
        file["model/vp"], file["model/rho"] = array, array / 1000


MODELS = {
    "a.npy": (np.save, {}),
    "a.npz": (lambda name, v: np.savez(name, vp=v, rho=v / 1e3), {"variable": "vp"}),
    "a.mat": (lambda name, v: scipy.io.savemat(name, {"m": {"vp": v, "h": 10.0}}), {}),
    "a.h5": (hdf5, {"variable": "model/vp"}),
    "a.bin": (
        lambda name, v: v.T.astype("<f4").tofile(name),
        {"shape": "reversed", "axes": "reversed"},
    ),
    "big.bin": (lambda name, v: v.astype(">f8").tofile(name), {"shape": "plain", "dtype": ">f8"}),
    "a.sgy": (segy, {"axes": "reversed"}),
}


@pytest.mark.parametrize("shape", [(5, 7), (5, 6, 7)])
@pytest.mark.parametrize("name", MODELS)
def test_each_format_of_a_model(name, shape):
    velocity = 1500.0 + np.arange(np.prod(shape)).reshape(shape)
    writer, keys = MODELS[name]
    writer(name, velocity)
    if "shape" in keys:
        keys = keys | {"shape": list(shape[:: -1 if keys["shape"] == "reversed" else 1])}
    if "axes" in keys:
        keys = keys | {"axes": "xz" if len(shape) == 2 else "xyz"}
    box = rkfd.load_config(BASE | {"box": {"velocity": {"file": name, **keys}}})
    assert np.array_equal(box.model.values.array, velocity)
    assert "from 1500 to" in box.notes[0]


@pytest.mark.parametrize(
    ("array", "keys", "message"),
    [
        (VELOCITY.astype(">f4"), {}, "other byte order"),
        (VELOCITY.astype("<f8"), {}, "would fit `dtype: float64`"),
        (VELOCITY.astype("<f4")[1:], {}, "needs 816"),
        (np.where(VELOCITY > 1830, 0, VELOCITY).astype("<f4"), {}, r"is 0 at \d+ node"),
        (np.where(VELOCITY > 1830, np.nan, VELOCITY).astype("<f4"), {}, "is nan at"),
        ((VELOCITY / 1000).astype("<f4"), {}, "km/s with metres"),
        (VELOCITY.astype("<f4"), {"shape": [10**5] * 2}, "past the limit"),
        (VELOCITY.astype("<f4"), {"axes": "xy"}, "letters of zx"),
        (VELOCITY.astype("<f4"), {"dtype": "object"}, "not known"),
    ],
)
def test_a_bad_model(array, keys, message):
    array.tofile("v.bin")
    with pytest.raises(rkfd.InputError, match=f"^config: box.velocity.*{message}"):
        rkfd.load_config(BASE | {"box": {"velocity": {"file": "v.bin", "shape": [12, 17]} | keys}})


@pytest.mark.parametrize(
    ("box", "keys", "message"),
    [
        ({"velocity": 1500}, {}, "needs `shape`"),
        ({"density": VELOCITY[1:]}, {}, "same nodes"),
        ({"front": "open"}, {}, "only z and x"),
        (dict.fromkeys(["top", "bottom", "left", "right"], "rigid"), {}, "every side is a wall"),
        ({"bottom": "dirichlet"}, CRUST, "no effect"),
        ({}, {"layers": CRUST["layers"]}, "needs `halfspace`"),
        ({}, {"N": 5}, "is for a guide"),
        ({}, {"objective": "l2"}, "worst-mode"),
        ({}, {"h": [1, 2, 3]}, "one for each axis"),
        ({"velocity": VELOCITY * (1 - 0.01j)}, {}, "has gain"),
    ],
)
def test_refusals(box, keys, message):
    with pytest.raises(rkfd.InputError, match=message):
        rkfd.load_config(BASE | keys | {"box": {"velocity": VELOCITY} | box})


def test_what_looks_wrong_is_said():
    def said(velocity, **keys):
        box = rkfd.load_config(BASE | keys | {"box": {"velocity": velocity}})
        return " ".join(box.notes + box.warnings)

    VELOCITY.T.astype("<f4").tofile("v.bin")
    assert "axes: xz" in said(VELOCITY.T)
    with pytest.raises(rkfd.InputError, match=r"`h` is in km.*allow: fine-mesh"):
        said(VELOCITY, h=0.01)
    with pytest.raises(rkfd.InputError, match="the box has none to compare"):
        said(VELOCITY, **CRUST)
    with pytest.raises(rkfd.InputError, match=r"shape: \[17, 12\]"):
        said({"file": "v.bin", "shape": [12, 17]})
    assert "axes" not in said(VELOCITY)


def test_a_system_too_large_is_refused_at_once():
    result = rkfd.fit(BASE | {"box": {"velocity": 1500, "shape": [300, 300, 300]}})
    with pytest.raises(rkfd.InputError, match=r"GB.*rkfd grid"):
        rkfd.solve(result)
