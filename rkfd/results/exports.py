"""A grid in the formats that other programs read. Every one keeps all digits."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rkfd.results.result import Result, Sweep

STEP_COLUMNS = ["j", "primal_real", "primal_imag", "dual_real", "dual_imag", "time_convention"]


def export(content: Result | Sweep, kind: str) -> bytes:
    """`kind` is csv, json, mat or npz."""
    if kind == "json":
        return (json.dumps(grid_document(content), indent=2, allow_nan=False) + "\n").encode()
    if kind == "csv":
        if isinstance(content, Result):
            return as_csv(STEP_COLUMNS, _step_rows(content))
        rows = ([at, *row] for at, result in _fitted(content) for row in _step_rows(result))
        return as_csv(["frequency", *STEP_COLUMNS], rows)
    buffer = io.BytesIO()
    if kind == "npz":
        np.savez(buffer, **_npz_entries(content))
    else:
        from scipy.io import savemat

        savemat(buffer, _mat_entries(content), oned_as="column")
    return buffer.getvalue()


def grid_document(content: Result | Sweep) -> dict[str, Any]:
    """For JSON, where a complex number is a pair [real, imaginary]."""
    if isinstance(content, Sweep):
        return {"results": [{"frequency": at} | grid_document(r) for at, r in _fitted(content)]}
    pairs = {k: [[z.real, z.imag] for z in array.tolist()] for k, array in _arrays(content).items()}
    return _facts(content) | {"errors": dict(content.errors)} | pairs


def _fitted(sweep: Sweep) -> list[tuple[float, Result]]:
    pairs = zip(sweep.frequencies.tolist(), sweep.results, strict=True)
    return [(frequency, result) for frequency, result in pairs if result]


def _step_rows(result: Result) -> list[list[Any]]:
    steps = enumerate(zip(result.grid.primal.tolist(), result.grid.dual.tolist(), strict=True))
    return [[j, p.real, p.imag, d.real, d.imag, result.time_convention] for j, (p, d) in steps]


def _npz_entries(content: Result | Sweep) -> dict[str, Any]:
    if isinstance(content, Result):
        return _facts(content) | _arrays(content) | dict(content.errors)
    entries: dict[str, Any] = {"frequencies": [at for at, _ in _fitted(content)]}
    for index, (_, result) in enumerate(_fitted(content)):
        entries |= {f"{name}_{index}": value for name, value in _npz_entries(result).items()}
    return entries


def _mat_entries(content: Result | Sweep) -> dict[str, Any]:
    if isinstance(content, Sweep):
        results = np.array([_mat_entries(result) for _, result in _fitted(content)], object)
        return {"frequencies": np.array([at for at, _ in _fitted(content)]), "results": results}
    # MATLAB's arithmetic on integer types rounds, so n goes as a double.
    return (
        _facts(content) | _arrays(content) | {"n": float(content.n), "errors": dict(content.errors)}
    )


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue().encode()


def _facts(result: Result) -> dict[str, Any]:
    return {"n": result.n, "status": result.status, "time_convention": result.time_convention}


def _arrays(result: Result) -> dict[str, Any]:
    return {
        "primal": result.grid.primal,
        "dual": result.grid.dual,
        "poles": result.poles,
        "residues": result.residues,
        "polynomial": result.polynomial,
    }
