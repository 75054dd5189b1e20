"""One grid as an HDF5 group: the root of its own file, a sweep's entry, or a box's side."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from rkfd.box.model import Box
from rkfd.config.problem import Problem, guide_of, settings_of
from rkfd.conventions import CONVENTIONS, in_convention
from rkfd.fitting.proof import Certificate, Proof
from rkfd.fitting.settings import Settings
from rkfd.rational.partial_fractions import PartialFractions
from rkfd.results.grid import Grid
from rkfd.results.guide_group import Entries, guide_entries, guide_from, is_format_1
from rkfd.results.result import Details, Result, details_of
from rkfd.version import __version__

FORMAT_VERSION = 2
_ERROR_ORDER = ("worst_mode", "l2", "training", "reflection", "operator_bound", "fresh", "field")


def write_header(group: Any, status: str, problem: Problem | Box | None) -> None:
    old = problem is None or (isinstance(problem, Problem) and is_format_1(guide_of(problem)))
    group.attrs.update(
        format="rkfd",
        format_version=1 if old else FORMAT_VERSION,
        rkfd_version=__version__,
        status=status,
        time_convention=problem.time_convention if problem else CONVENTIONS[0],
        config=storable(problem.config if problem else "{}\n"),
    )


def write_grid(group: Any, result: Result, written: dict[str, Any]) -> None:
    problem = result.problem
    write_header(group, result.status, problem)
    entries = {
        "rkfd_version": details_of(result).version,
        "n": result.n,
        "route": result.route,
        "condition": result.condition,
        "precision_bits": details_of(result).bits,
        "seconds": result.seconds,
        "notes": json.dumps(result.notes),
        "warnings": json.dumps(result.warnings),
        "poles": result.poles,
        "residues": result.residues,
        "polynomial": result.polynomial,
        "grid/primal": result.grid.primal,
        "grid/dual": result.grid.dual,
        "history": result.history[np.isfinite(result.history)],
    }
    if problem:
        entries["k_inf"] = result.k_inf
    entries |= _proof_entries(details_of(result), result.time_convention)
    write_entries(group, entries, written)
    if certificate := details_of(result).proof.certificate:
        group["certificate"].attrs["n"] = certificate.n
    group.create_group("errors").attrs.update(result.errors)
    if problem:
        write_entries(group.create_group("waveguide"), guide_entries(guide_of(problem)), written)
        write_entries(
            group.create_group("settings"), settings_entries(settings_of(problem)), written
        )


def _proof_entries(details: Details, convention: str) -> Entries:
    proof = details.proof
    entries = {
        "least_error": proof.least_error,
        "fewest_possible": proof.fewest_possible,
        "stopped": details.stopped or None,
    }
    if proof.certificate:
        parts = vars(proof.certificate).items()
        entries |= {f"certificate/{k}": in_convention(part, convention) for k, part in parts}
    return {name: value for name, value in entries.items() if value is not None}


def _read_proof(group: Any) -> Proof:
    attrs, certificate = group.attrs, None
    if "certificate" in group:
        parts = (group["certificate"][name][()] for name in ("points", "weights", "poles"))
        certificate = Certificate(*(in_convention(p, attrs["time_convention"]) for p in parts))
    return Proof(
        float(attrs["least_error"]) if "least_error" in attrs else None,
        int(attrs["fewest_possible"]) if "fewest_possible" in attrs else None,
        certificate,
    )


def settings_entries(settings: Settings) -> Entries:
    stated = vars(settings).items()
    return {name: value for name, value in stated if value is not None and name != "time_limit"}


def write_entries(group: Any, entries: Entries, written: dict[str, Any]) -> None:
    for name, value in entries.items():
        if not isinstance(value, np.ndarray):
            group.attrs[name] = value
        elif value.nbytes < 2**14:
            group[name] = value
        else:  # a sweep repeats its matrices: link them
            key = digest([value])
            group[name] = written.get(key, value)
            written[key] = group[name]


def read_entries(group: Any) -> Entries:
    scalars = {k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()}
    return scalars | {name: dataset[()] for name, dataset in group.items()}


def read_grid(group: Any, name: str) -> Result:
    attrs = group.attrs
    grid = Grid(group["grid/primal"][()], group["grid/dual"][()])
    steps = np.array([grid.primal, grid.dual], complex)
    if steps.shape != (2, attrs["n"]) or not np.all(np.isfinite(steps) & (steps != 0)):
        raise ValueError("the steps are not those of a grid")
    problem = None
    if "waveguide" in group:
        settings = read_settings(group["settings"])
        guide = guide_from(read_entries(group["waveguide"]))
        problem = Problem(guide, settings, attrs["time_convention"], attrs["config"], name)
    fractions = PartialFractions(*(group[key][()] for key in ("poles", "residues", "polynomial")))
    return Result(
        grid,
        read_errors(group),
        attrs["status"],
        problem,
        group["history"][()],
        attrs["route"],
        float(attrs["condition"]),
        float(attrs["seconds"]),
        tuple(json.loads(attrs["notes"])),
        tuple(json.loads(attrs["warnings"])),
        Details(
            int(attrs["precision_bits"]),
            fractions=fractions,
            version=attrs["rkfd_version"],
            proof=_read_proof(group),
            stopped=attrs.get("stopped", ""),
        ),
    )


def read_errors(group: Any) -> dict[str, float]:
    errors = group["errors"].attrs
    return {key: float(errors[key]) for key in _ERROR_ORDER if key in errors}


def read_settings(group: Any) -> Settings:
    stored = read_entries(group)
    return Settings(tol=stored.pop("tol", None), **stored)


def digest(values: Iterable[Any]) -> str:
    total = hashlib.sha256()
    for value in values:
        array = np.asarray(value)
        total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return total.hexdigest()[:32]


def storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode().replace("\0", "")
