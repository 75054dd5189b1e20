"""A waveguide as plain attributes and arrays, so that a result outlives its config's files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rkfd.exteriors.kinds import KINDS
from rkfd.fitting.guide import Transverse, Waveguide
from rkfd.problems.stored import Entries
from rkfd.transverse.contour import Contour
from rkfd.transverse.given_spectra import Diagonal, Intervals, Open
from rkfd.transverse.laplacian import Axis, Laplacian
from rkfd.transverse.pencil import Pencil


def guide_entries(guide: Waveguide) -> Entries:
    """Return a waveguide's exterior and operator as scalars and arrays, to store or to hash."""
    medium = guide.medium
    return {
        "k_inf": complex(guide.k_inf),
        "exterior": medium.NAME,
        **({"branch": guide.branch} if guide.branch else {}),
        **medium.entries(lambda: guide.spectrum),
        **_transverse_entries(guide.transverse),
    }


def guide_from(entries: Mapping[str, Any]) -> Waveguide:
    """Rebuild a waveguide from the dict that `guide_entries` made."""
    k_inf = complex(entries["k_inf"])
    medium = KINDS[entries.get("exterior", "flat")].from_entries(entries)
    return Waveguide(_transverse_from(entries, k_inf), k_inf, medium, entries.get("branch"))


def _transverse_entries(transverse: Transverse) -> Entries:
    """Return a transverse operator as scalars and arrays. The entry `operator` names its type."""
    if isinstance(transverse, Laplacian):
        phases = np.array([axis.phase for axis in transverse.axes])
        return {
            "operator": "laplacian",
            "points": np.array([axis.points for axis in transverse.axes]),
            "steps": np.array([axis.step for axis in transverse.axes]),
            "boundary": " ".join("-".join(axis.ends) for axis in transverse.axes),
            **({"phases": phases} if phases.any() else {}),
        }
    if isinstance(transverse, Diagonal):
        return {"operator": "eigenvalues", "eigenvalues": transverse.eigenvalues}
    if isinstance(transverse, Intervals):
        return {"operator": "intervals", "intervals": np.array(transverse.intervals)}
    if isinstance(transverse, Open):
        return {"operator": "path"} | {
            k: v for k, v in vars(transverse.contour).items() if np.size(v)
        }
    matrices = {"matrix": transverse.stiffness, "mass": transverse.mass}
    return {"operator": "matrix"} | {
        f"{name}_{part}": getattr(matrix, part)
        for name, matrix in matrices.items()
        if matrix is not None
        for part in ("data", "indices", "indptr")
    }


def _transverse_from(entries: Mapping[str, Any], k_inf: complex) -> Transverse:
    """Rebuild a transverse operator from its stored entries. Absorbing walls use `k_inf`."""
    kind = entries["operator"]
    if kind == "laplacian":
        ends = [tuple(pair.split("-")) for pair in entries["boundary"].split()]
        points, steps = entries["points"].tolist(), entries["steps"].tolist()
        phases = entries.get("phases", np.zeros(len(points))).tolist()
        return Laplacian(tuple(map(Axis, points, steps, ends, phases)), k_inf)
    if kind == "eigenvalues":
        return Diagonal(entries["eigenvalues"])
    if kind == "intervals":
        return Intervals(tuple(map(tuple, entries["intervals"].tolist())))
    if kind == "path":
        return Open(
            Contour(**{k: entries[k] for k in Contour.__dataclass_fields__ if k in entries})
        )
    from scipy.sparse import csr_array

    shape = 2 * (len(entries["matrix_indptr"]) - 1,)
    matrices = [
        csr_array(tuple(entries[f"{name}_{part}"] for part in ("data", "indices", "indptr")), shape)
        for name in ("matrix", "mass")
        if f"{name}_data" in entries
    ]
    for matrix in matrices:
        matrix.check_format(full_check=True)
    return Pencil(*matrices)
