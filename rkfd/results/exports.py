"""Grids in the formats that other programs read. Every one keeps all digits."""

import cmath
import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rkfd.problems.kinds import kind_of
from rkfd.problems.report import Rows, Tree
from rkfd.results.sweep_result import Sweep


def export(content: Any, kind: str) -> bytes:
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


def grid_document(content: Any) -> Tree:
    """For JSON, where a complex number is a pair [real, imaginary], and an infinite step null."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {
                key: item.tolist() if key == "scales" else plain(item)
                for key, item in value.items()
            }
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


def _fitted(sweep: Sweep) -> list[tuple[float, Any]]:
    pairs = zip(sweep.frequencies.tolist(), sweep.results, strict=True)
    return [(frequency, result) for frequency, result in pairs if result]


def _tree(result: Any) -> Tree:
    return kind_of(result).report.tree(result)


def _table(content: Any) -> Rows:
    if not isinstance(content, Sweep):
        return kind_of(content).report.rows(content)
    tables = [(at, _table(result)) for at, result in _fitted(content)]
    header = tables[0][1][0] if tables else []
    return ["frequency", *header], [[at, *row] for at, (_, rows) in tables for row in rows]


def _npz_entries(content: Any) -> Tree:
    def flat(tree: Tree) -> Tree:
        entries = {key: value for key, value in tree.items() if not isinstance(value, dict)}
        parts = {key: tree[key] for key in ("half", "node") if key in tree}
        for name, part in (tree.get("sides", {}) | tree.get("axes", {}) | parts).items():
            entries |= {f"{name}_{key}": value for key, value in flat(part).items()}
        return entries | tree.get("errors", {})

    if not isinstance(content, Sweep):
        return flat(_tree(content))
    entries: Tree = {"frequencies": [at for at, _ in _fitted(content)]}
    for index, (_, result) in enumerate(_fitted(content)):
        entries |= {f"{name}_{index}": value for name, value in _npz_entries(result).items()}
    return entries


def _mat_entries(content: Any) -> Tree:
    def doubles(value: Any) -> Any:  # MATLAB's arithmetic on integer types rounds
        if isinstance(value, dict):
            return {key: doubles(item) for key, item in value.items()}
        if isinstance(value, list):
            return np.array(value, float)
        return float(value) if isinstance(value, int) else value

    if not isinstance(content, Sweep):
        return doubles(_tree(content))
    results = np.array([_mat_entries(result) for _, result in _fitted(content)], object)
    return {"frequencies": np.array([at for at, _ in _fitted(content)]), "results": results}
