"""Small models, and how the tests of their formats write and read them."""

import numpy as np
import pytest
import segyio

import rkfd

SECTION = 1500 + 150.0 * np.arange(6)[:, None] + 7 * np.arange(9) + np.arange(54).reshape(6, 9) % 4
CUBE = SECTION[:, None, :5] + 11 * np.arange(4)[:, None]


def read(name, h=None, role="velocity", others=(), **keys):
    box = dict(others) | {role: {"file": name, **keys}}
    problem = rkfd.load_config({"h": h or 10, "frequency": 5, "box": box})
    return problem.model.arrays[role].array, " ".join(problem.warnings)


def assert_clean(found, model):
    np.testing.assert_allclose(found[0], model, rtol=1e-6)
    assert found[1] == ""


def assert_refused(message, name, **keys):
    with pytest.raises(rkfd.InputError, match=message):
        read(name, **keys)


def write_segy(name, model, order=None, fields=(189, 193), code=5, endian="big", turn=None):
    spec, traces = segyio.spec(), np.moveaxis(model, 0, -1).reshape(-1, len(model)).astype("f4")
    spec.format, spec.endian, spec.samples, spec.tracecount = (
        code,
        endian,
        np.arange(len(model)) * 10.0,
        len(traces),
    )
    order = range(len(traces)) if order is None else order
    spec.tracecount = len(order)
    with segyio.create(name, spec) as file:
        for index, trace in enumerate(order):
            y, x = divmod(int(trace), model.shape[-1])
            header = {115: len(model), 117: 10000, 37: index % 3} | dict(
                zip(fields, (100 + y, 300 + 2 * x), strict=False)
            )
            if turn is not None:
                place = 4e7 + 6e8j + 100 * (12.5 * x + 15j * y) * np.exp(1j * turn)
                header |= {71: -100, 181: round(place.real), 185: round(place.imag)}
            file.header[index], file.trace[index] = header, traces[trace].astype(file.dtype)
    return name
