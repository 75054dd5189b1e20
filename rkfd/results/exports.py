"""Grids in the formats that other programs read. Every one keeps all digits."""

import cmath
import csv
import io
import json
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from rkfd.arrays import Array
from rkfd.results.box_result import BoxResult
from rkfd.results.result import Result
from rkfd.results.sweep_result import Sweep

STEP_COLUMNS = ["j", "primal_real", "primal_imag", "dual_real", "dual_imag", "time_convention"]

Content = Result | BoxResult | Sweep
Tree = dict[str, Any]  # of scalars, arrays and trees


def export(content: Content, kind: str) -> bytes:
    """`kind` is csv, json, mat or npz."""
    if kind == "json":
        return (json.dumps(grid_document(content), indent=2, allow_nan=False) + "\n").encode()
    if kind == "csv":
        return as_csv(*_table(content))
    buffer = io.BytesIO()
    if kind == "npz":
        np.savez(buffer, **_npz_entries(content))
    else:
        from scipy.io import savemat

        savemat(buffer, _mat_entries(content), oned_as="column")
    return buffer.getvalue()


def grid_document(content: Content) -> Tree:
    """For JSON, where a complex number is a pair [real, imaginary], and an infinite step null."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, np.ndarray):
            return [plain(complex(item)) for item in value]
        if isinstance(value, complex):
            return [value.real, value.imag] if cmath.isfinite(value) else None
        return value

    if isinstance(content, Sweep):
        return {"results": [{"frequency": at} | grid_document(r) for at, r in _fitted(content)]}
    return plain(_tree(content))


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue().encode()


def _fitted(sweep: Sweep) -> list[tuple[float, Result | BoxResult]]:
    pairs = zip(sweep.frequencies.tolist(), sweep.results, strict=True)
    return [(frequency, result) for frequency, result in pairs if result]


def _tree(result: Result | BoxResult) -> Tree:
    tree: Tree = {"n": result.n, "status": result.status, "time_convention": result.time_convention}
    tree["errors"] = dict(result.errors)
    if isinstance(result, BoxResult):
        places = zip(result.problem.axes, result.interior, strict=True)
        axes = {
            name: dict(zip(("steps", "cells"), result.steps(name), strict=True))
            | {"first": part.start}
            for name, part in places
        }
        return tree | {"sides": {k: _tree(side) for k, side in result.sides.items()}, "axes": axes}
    tree |= {} if result.k_inf is None else {"k_inf": result.k_inf}
    tree |= {"primal": result.grid.primal, "dual": result.grid.dual}
    return tree | {
        "poles": result.poles,
        "residues": result.residues,
        "polynomial": result.polynomial,
    }


def _table(content: Content) -> tuple[list[str], list[list[Any]]]:
    if isinstance(content, Result):
        return STEP_COLUMNS, _step_rows(
            content.grid.primal, content.grid.dual, content.time_convention
        )
    if isinstance(content, Sweep):
        tables = [(at, _table(result)) for at, result in _fitted(content)]
        header = tables[0][1][0] if tables else STEP_COLUMNS
        return ["frequency", *header], [[at, *row] for at, (_, rows) in tables for row in rows]
    parts = {name: (side.grid.primal, side.grid.dual) for name, side in content.sides.items()}
    parts |= {axis: content.steps(axis) for axis in content.problem.axes}
    rows = [
        [name, *row]
        for name, pair in parts.items()
        for row in _step_rows(*pair, content.time_convention)
    ]
    return ["part", *STEP_COLUMNS], rows


def _step_rows(primal: Array, dual: Array, convention: str) -> list[list[Any]]:
    """An axis has one step more than it has cells."""
    pairs = enumerate(zip_longest(primal.tolist(), dual.tolist()))
    return [
        [j, p.real, p.imag, *(("", "") if d is None else (d.real, d.imag)), convention]
        for j, (p, d) in pairs
    ]


def _npz_entries(content: Content) -> Tree:
    def flat(tree: Tree) -> Tree:
        entries = {key: value for key, value in tree.items() if not isinstance(value, dict)}
        for name, part in (tree.get("sides", {}) | tree.get("axes", {})).items():
            entries |= {f"{name}_{key}": value for key, value in flat(part).items()}
        return entries | tree.get("errors", {})

    if not isinstance(content, Sweep):
        return flat(_tree(content))
    entries: Tree = {"frequencies": [at for at, _ in _fitted(content)]}
    for index, (_, result) in enumerate(_fitted(content)):
        entries |= {f"{name}_{index}": value for name, value in _npz_entries(result).items()}
    return entries


def _mat_entries(content: Content) -> Tree:
    def doubles(value: Any) -> Any:  # MATLAB's arithmetic on integer types rounds
        if isinstance(value, dict):
            return {key: doubles(item) for key, item in value.items()}
        return float(value) if isinstance(value, int) else value

    if not isinstance(content, Sweep):
        return doubles(_tree(content))
    results = np.array([_mat_entries(result) for _, result in _fitted(content)], object)
    return {"frequencies": np.array([at for at, _ in _fitted(content)]), "results": results}
