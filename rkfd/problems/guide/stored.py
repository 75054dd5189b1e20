"""One grid as an HDF5 group: the root of its own file, a sweep's entry, or a box's side."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rkfd.config.context import Context
from rkfd.config.yaml_tree import parse_yaml
from rkfd.conventions import in_convention
from rkfd.exceptions import InputError
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.proof import Certificate, Proof
from rkfd.media.stack import read_stack
from rkfd.problems.guide.grid import Grid
from rkfd.problems.guide.problem import Problem
from rkfd.problems.guide.result import Details, Result
from rkfd.problems.guide.stored_guide import guide_entries, guide_from
from rkfd.problems.report import members
from rkfd.problems.stored import (
    Entries,
    Shared,
    read_entries,
    read_outcome,
    read_posed,
    write_entries,
    write_outcome,
)
from rkfd.rational.partial_fractions import PartialFractions


def write_grid(group: Any, result: Result, written: Shared) -> None:
    """Write a grid's result into an HDF5 group, with its proof and its waveguide.

    `written` holds the large arrays that are in the file already, which are linked to.
    """
    problem = result.problem
    write_outcome(group, result, written)
    group.attrs["kind"] = "guide"
    entries = {
        "rkfd_version": result.details.version,
        **members(result, "route condition poles residues polynomial"),
        "precision_bits": result.details.bits,
        "grid/primal": result.grid.primal,
        "grid/dual": result.grid.dual,
        "history": result.history[np.isfinite(result.history)],
    }
    if problem:
        entries["k_inf"] = result.k_inf
    if result.density is not None:
        entries["density"] = result.density
    entries |= _proof_entries(result.details, result.time_convention)
    write_entries(group, entries, written)
    certificate = result.details.proof.certificate
    if certificate:
        group["certificate"].attrs["n"] = certificate.n
    if problem:
        write_entries(group.create_group("waveguide"), guide_entries(problem.guide), written)


def _proof_entries(details: Details, convention: str) -> Entries:
    """Return the lower bounds, their certificate and any reason for an early stop, to store.

    The certificate is converted to the time `convention`, and what is absent is left out.
    """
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
    """Read a grid's lower bounds from its HDF5 group, with their certificate under exp(+iwt)."""
    attrs, certificate = group.attrs, None
    if "certificate" in group:
        parts = (group["certificate"][name][()] for name in ("points", "weights", "poles"))
        certificate = Certificate(*(in_convention(p, attrs["time_convention"]) for p in parts))
    return Proof(
        float(attrs["least_error"]) if "least_error" in attrs else None,
        int(attrs["fewest_possible"]) if "fewest_possible" in attrs else None,
        certificate,
    )


def read_grid(group: Any, name: str, loaded: Shared) -> Result:
    """Read a grid's result, with its problem if it has one, from an HDF5 group of file `name`.

    Steps that are zero, not finite or too few raise `ValueError`. `loaded` is unused here: every
    kind's loader takes it.
    """
    attrs = group.attrs
    grid = Grid(group["grid/primal"][()], group["grid/dual"][()])
    steps = np.array([grid.primal, grid.dual], complex)
    if steps.shape != (2, attrs["n"]) or not np.all(np.isfinite(steps) & (steps != 0)):
        raise ValueError("the steps are not those of a grid")
    problem = None
    if "waveguide" in group:
        guide = guide_from(read_entries(group["waveguide"]))
        problem = Problem(
            replace(guide, density=_read_density(attrs, guide)), **read_posed(group, name)
        )
    fractions = PartialFractions(*(group[key][()] for key in ("poles", "residues", "polynomial")))
    return Result(
        grid,
        problem=problem,
        history=group["history"][()],
        route=attrs["route"],
        condition=float(attrs["condition"]),
        **read_outcome(group),
        details=Details(
            int(attrs["precision_bits"]),
            fractions=fractions,
            version=attrs["rkfd_version"],
            proof=_read_proof(group),
            stopped=attrs.get("stopped", ""),
        ),
    )


def _read_density(attrs: Any, guide: Waveguide) -> complex | None:
    """Return the density at the cut, under exp(+iwt), from a result's HDF5 attributes.

    Files from rkfd 0.2 and earlier kept only ratios of density, so for those it is recovered from
    the stored config. It is None if that config's files are gone, or no longer give the k_inf of
    `guide`.
    """
    if "density" in attrs:
        return in_convention(complex(attrs["density"]), attrs["time_convention"])
    text = attrs["config"]
    if not re.search("density|profile|polari", text) or re.search("(?m)^(box|dtn):", text):
        return 1.0
    try:
        root = parse_yaml(text, "config")
        kept = {key: node for key, node in root.value.items() if key not in ("c", "c_j")}
        stack = read_stack(Context(root, kept, Path(), {}, attrs["time_convention"]))
    except InputError:
        return None
    return guide.medium.first_density * stack.density_unit if stack.k_inf == guide.k_inf else None
