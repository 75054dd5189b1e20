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
    """Return the bytes of a file that holds the grids or PMLs of a result or a `Sweep`.

    `kind` is the file format: "csv", "json", "mat" or "npz".
    """
    if kind == "json":
        return (json.dumps(grid_document(content), indent=2, allow_nan=False) + "\n").encode()
    if kind == "csv":
        return as_csv(*_csv_table(content))
    buffer = io.BytesIO()
    if kind == "npz":
        np.savez(buffer, **_npz_entries(content))
    else:
        from scipy.io import savemat

        savemat(buffer, _mat_entries(content), oned_as="column")
    return buffer.getvalue()


def grid_document(content: Any) -> Tree:
    """Return the grids or PMLs of a result or a `Sweep`, in types that JSON can hold.

    A complex number becomes [real, imaginary], and an infinite step None. A sweep gives a list
    under the key "results", without its failed frequencies.
    """

    def plain(value: Any) -> Any:
        """Return `value` with arrays as lists, and complex numbers as pairs or None."""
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
        return {
            "results": [
                {"frequency": frequency} | grid_document(r)
                for frequency, r in _fitted_results(content)
            ]
        }
    return plain(_tree(content))


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue().encode()


def _fitted_results(sweep: Sweep) -> list[tuple[float, Any]]:
    """Return (frequency, result) for each frequency of a sweep whose fit did not fail."""
    pairs = zip(sweep.frequencies.tolist(), sweep.results, strict=True)
    return [(frequency, result) for frequency, result in pairs if result]


def _tree(result: Any) -> Tree:
    """Return the nested dict of scalars and arrays that is exported for one result."""
    return kind_of(result).report.tree(result)


def _csv_table(content: Any) -> Rows:
    """Return the CSV header and rows of a result. A `Sweep` gets a first column, `frequency`."""
    if not isinstance(content, Sweep):
        return kind_of(content).report.rows(content)
    tables = [(frequency, _csv_table(result)) for frequency, result in _fitted_results(content)]
    header = tables[0][1][0] if tables else []
    return ["frequency", *header], [
        [frequency, *row] for frequency, (_, rows) in tables for row in rows
    ]


def _npz_entries(content: Any) -> Tree:
    """Return the arrays of the .npz export of a result or a `Sweep`, by flat names.

    Nested names are joined, as in `top_primal`. In a sweep each ends with an index into
    `frequencies`, as in `primal_0`.
    """

    def flat(tree: Tree) -> Tree:
        """Merge a tree's sides, axes and errors into one dict, with prefixed names."""
        entries = {key: value for key, value in tree.items() if not isinstance(value, dict)}
        parts = {key: tree[key] for key in ("half", "node") if key in tree}
        for name, part in (tree.get("sides", {}) | tree.get("axes", {}) | parts).items():
            entries |= {f"{name}_{key}": value for key, value in flat(part).items()}
        return entries | tree.get("errors", {})

    if not isinstance(content, Sweep):
        return flat(_tree(content))
    entries: Tree = {"frequencies": [frequency for frequency, _ in _fitted_results(content)]}
    for index, (_, result) in enumerate(_fitted_results(content)):
        entries |= {f"{name}_{index}": value for name, value in _npz_entries(result).items()}
    return entries


def _mat_entries(content: Any) -> Tree:
    """Return the variables of the .mat export of a result or a `Sweep`, with ints as doubles.

    A sweep has `frequencies` and a cell array `results`.
    """

    def doubles(value: Any) -> Any:  # MATLAB's arithmetic on integer types rounds
        if isinstance(value, dict):
            return {key: doubles(item) for key, item in value.items()}
        if isinstance(value, list):
            return np.array(value, float)
        return float(value) if isinstance(value, int) else value

    if not isinstance(content, Sweep):
        return doubles(_tree(content))
    results = np.array([_mat_entries(result) for _, result in _fitted_results(content)], object)
    return {
        "frequencies": np.array([frequency for frequency, _ in _fitted_results(content)]),
        "results": results,
    }
