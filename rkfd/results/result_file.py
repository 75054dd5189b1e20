"""The HDF5 result file, for one grid or a sweep."""

import hashlib
import io
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rkfd.arrays import Array
from rkfd.config.problem import Problem, guide_of, settings_of
from rkfd.conventions import CONVENTIONS, in_convention
from rkfd.exceptions import InputError
from rkfd.fitting.proof import Certificate, Proof
from rkfd.fitting.settings import Settings
from rkfd.formats.output import check_output, write_whole
from rkfd.formats.text import check_readable
from rkfd.rational.partial_fractions import PartialFractions
from rkfd.results.grid import Grid
from rkfd.results.guide_group import Entries, guide_entries, guide_from, is_format_1
from rkfd.results.result import Details, Result, Sweep, details_of
from rkfd.version import __version__

FORMAT_VERSION = 2
_DAMAGE = (OSError, RuntimeError, KeyError, ValueError, TypeError, AttributeError, OverflowError)
_OTHER_SUFFIXES = {
    *(".csv", ".json", ".mat", ".npz", ".npy", ".txt", ".yaml", ".yml", ".png", ".svg", ".pdf")
}
_ERROR_ORDER = ("worst_mode", "l2", "training", "reflection", "operator_bound", "fresh")


def write_result(result: Result, path: Path) -> None:
    with _new_file(path) as file:
        _write_one(file, result, {})


def write_sweep(sweep: Sweep, path: Path, first: Problem | None = None) -> None:
    first = first or next((result.problem for result in sweep.results if result), None)
    with _new_file(path) as file:
        whole = all(result and result.status == "ok" for result in sweep.results)
        _write_header(file, "ok" if whole else "not_reached", first)
        file["frequencies"] = sweep.frequencies
        written: dict[str, Any] = {}
        for index, result in enumerate(sweep.results):
            group = file.create_group(f"results/{index}")
            if result:
                _write_one(group, result, written)
            else:
                _write_header(group, "failed", first)
                group.attrs["error"] = _storable(sweep.failures[index])
            group.attrs["frequency"] = sweep.frequencies[index]


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Through a stream of our own: HDF5's locks clash with any other handle in this process."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def check_result_output(path: Path, force: bool) -> None:
    if path.suffix.lower() in _OTHER_SUFFIXES and not force:
        raise InputError(
            f"{path}: a result is an HDF5 file, and this name says otherwise. Write it to a name "
            "that ends in .h5; `rkfd grid` exports it, and `rkfd plot` draws it."
        )
    check_output(path, force, is_result_file)


def stored_frequencies(path: Path) -> Array:
    """Those of the sweep in a file; none if it holds anything else."""
    with suppress(*_DAMAGE):
        if path.is_file():
            with opened(path) as file:
                return np.asarray(file["frequencies"][()])
    return np.empty(0)


def is_result_file(path: Path) -> bool:
    try:
        with opened(path) as file:
            return _text(file.attrs.get("format")) == "rkfd"
    except _DAMAGE:
        return False


def read_file(path: Path) -> Result | Sweep:
    check_readable(path, 2**40)
    if not h5py.is_hdf5(path):
        raise InputError(
            f"{path}: this is not an rkfd result (not an HDF5 file). Make one with `rkfd fit`."
        )
    try:
        with opened(path) as file:
            _check_format(file, path)
            if "frequencies" not in file:
                return _read_one(file, str(path))
            frequencies = file["frequencies"][()]
            groups = [file[f"results/{index}"] for index in range(len(frequencies))]
            failures = {i: g.attrs["error"] for i, g in enumerate(groups) if "error" in g.attrs}
            results = (
                None if i in failures else _read_one(g, str(path)) for i, g in enumerate(groups)
            )
            return Sweep(frequencies, tuple(results), failures)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path}: the file is cut off or damaged ({str(error).strip()[:100]}). "
            "Copy it again, or make it anew with `rkfd fit`."
        ) from None


def fingerprint(problem: Problem) -> str:
    """Equal for two problems only if a grid for one serves the other."""
    entries = guide_entries(guide_of(problem)) | _settings_entries(settings_of(problem))
    return _digest([problem.time_convention, *(x for pair in entries.items() for x in pair)])


def _digest(values: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for value in values:
        array = np.asarray(value)
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()[:32]


@contextmanager
def _new_file(path: Path) -> Iterator[Any]:
    # Built in memory: HDF5 does not recover from a write that fails on disk.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        yield file
    write_whole(path, buffer.getvalue())


def _write_header(group: Any, status: str, problem: Problem | None) -> None:
    old = problem is None or is_format_1(guide_of(problem))
    group.attrs.update(
        format="rkfd",
        format_version=1 if old else FORMAT_VERSION,
        rkfd_version=__version__,
        status=status,
        time_convention=problem.time_convention if problem else CONVENTIONS[0],
        config=_storable(problem.config if problem else "{}\n"),
    )


def _write_one(group: Any, result: Result, written: dict[str, Any]) -> None:
    problem = result.problem
    _write_header(group, result.status, problem)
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
    _write_entries(group, entries, written)
    if certificate := details_of(result).proof.certificate:
        group["certificate"].attrs["n"] = certificate.n
    group.create_group("errors").attrs.update(result.errors)
    if problem:
        _write_entries(group.create_group("waveguide"), guide_entries(guide_of(problem)), written)
        _write_entries(
            group.create_group("settings"), _settings_entries(settings_of(problem)), written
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


def _settings_entries(settings: Settings) -> Entries:
    stated = vars(settings).items()
    return {name: value for name, value in stated if value is not None and name != "time_limit"}


def _write_entries(group: Any, entries: Entries, written: dict[str, Any]) -> None:
    for name, value in entries.items():
        if not isinstance(value, np.ndarray):
            group.attrs[name] = value
        elif value.nbytes < 2**14:
            group[name] = value
        else:  # a sweep repeats its matrices: link them
            key = _digest([value])
            group[name] = written.get(key, value)
            written[key] = group[name]


def _read_entries(group: Any) -> Entries:
    scalars = {k: v.item() if isinstance(v, np.generic) else v for k, v in group.attrs.items()}
    return scalars | {name: dataset[()] for name, dataset in group.items()}


def _check_format(file: Any, path: Path) -> None:
    if _text(file.attrs.get("format")) != "rkfd":
        raise InputError(f"{path}: this HDF5 file is not an rkfd result. Make one with `rkfd fit`.")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: the file has format version {version}, which is newer than this rkfd "
            f"({__version__}) can read. Upgrade rkfd."
        )


def _read_one(group: Any, name: str) -> Result:
    attrs = group.attrs
    grid = Grid(group["grid/primal"][()], group["grid/dual"][()])
    steps = np.array([grid.primal, grid.dual], complex)
    if steps.shape != (2, attrs["n"]) or not np.all(np.isfinite(steps) & (steps != 0)):
        raise ValueError("the steps are not those of a grid")
    problem = None
    if "waveguide" in group:
        stored = _read_entries(group["settings"])
        settings = Settings(tol=stored.pop("tol", None), **stored)
        guide = guide_from(_read_entries(group["waveguide"]))
        problem = Problem(guide, settings, attrs["time_convention"], attrs["config"], name)
    errors = group["errors"].attrs
    fractions = PartialFractions(*(group[key][()] for key in ("poles", "residues", "polynomial")))
    return Result(
        grid,
        {key: float(errors[key]) for key in _ERROR_ORDER if key in errors},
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


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode().replace("\0", "")
