"""The config's transverse operator: `N` with its boundaries, or `operator`."""

import math
import os
import re

import numpy as np

from rkfd import limits
from rkfd.arrays import Sparse
from rkfd.config.context import Context
from rkfd.config.node import LARGEST, Node, at_most_one
from rkfd.exceptions import InputError
from rkfd.exteriors.base import Exterior
from rkfd.fitting.guide import Transverse
from rkfd.formats.array_file import read_array
from rkfd.formats.numbers import quoted
from rkfd.formats.request import Request
from rkfd.machine import memory_shortage
from rkfd.transverse.given_spectra import Diagonal, Intervals, surrogate
from rkfd.transverse.laplacian import WALLS, Axis, Laplacian
from rkfd.transverse.pencil import Pencil, check_general_size, check_mass, checked_matrix
from rkfd.transverse.spectrum import Interval

MODE_BYTES, CURVED_BYTES = 70, 130  # the peak memory per mode, on a flat and on a curved cut
KINDS = ("matrix", "eigenvalues", "intervals", "surrogate", "orders")


def read_transverse(context: Context, k_inf: complex, exterior: Exterior) -> Transverse:
    """Read the transverse operator T from the key `N` or `operator`.

    `N` gives a finite-difference Laplacian, whose absorbing walls use the wave number `k_inf`.
    `operator` gives a matrix, eigenvalues, intervals, the paper's surrogate, or the harmonics of a
    curved `exterior`.
    """
    given = at_most_one(context.fields, "N", "operator")
    if given is None:
        lower = " (`n` is the number of grid points, and `N` the points across the guide)"
        context.root.fail(
            f"the key `N` is missing{lower if 'n' in context.fields else ''}. "
            "Add it, as in `N: 150`, or give an `operator`."
        )
    if given == "N":
        if exterior.perimeter is not None:
            return _read_circle(context, exterior.perimeter)
        return _read_laplacian(context, k_inf)
    context.refuse(("boundary", "h_transverse"), "goes with `N`, not with `operator`. Remove it.")
    node = context.fields["operator"]
    fields = node.fields((*KINDS, "mass", "weight", "points"))
    kind = at_most_one(fields, *KINDS) or node.fail(f"needs one of {', '.join(KINDS)}.")
    for key, owner in (("mass", "matrix"), ("weight", "matrix"), ("points", "surrogate")):
        if key in fields and kind != owner:
            fields[key].fail(f"goes with `{owner}` only. Remove it.")
    if kind == "matrix":
        pencil = context.once(node, lambda: _read_pencil(context, fields))
        if "weight" in fields:
            pencil = _subtract_weight(context, pencil, fields["weight"])
        if pencil.reduced:
            context.notes.append(
                f"{pencil.size - pencil.reduced.size:,} row(s) of the matrix have a penalty on the "
                f"diagonal, so they are Dirichlet nodes. The grid and its errors are for the "
                f"{pencil.reduced.size:,} free nodes."
            )
        return pencil
    if kind == "orders":
        last = fields[kind].integer(0, limits.MODES - 1)
        _check_modes(fields[kind], last + 1, CURVED_BYTES)
        harmonics = exterior.harmonics(last)
        if harmonics is None:
            fields[kind].fail("is for a curved cut. Add `geometry: {circle: R}` or `{sphere: R}`.")
        return Diagonal(harmonics)
    if kind == "intervals":
        return _read_intervals(fields[kind])
    if kind == "surrogate":
        lowest, highest = _read_interval(fields[kind])
        if not (lowest < -1e-16 and highest > 1e-16):
            fields[kind].fail("the ends must lie on both sides of 0, as in [-225, 1.8e5].")
        points = fields["points"].integer(2, limits.MODES // 2) if "points" in fields else 100
        _check_modes(fields.get("points", node), 2 * points)
        return surrogate(lowest, highest, points)
    eigenvalues = context.numbers(fields[kind])
    _check_modes(fields[kind], len(eigenvalues))
    return Diagonal(eigenvalues)


def _read_laplacian(context: Context, k_inf: complex) -> Laplacian:
    """Return the 1-D or 2-D Laplacian across the guide, from `N`, its step and `boundary`.

    The walls are Neumann by default. An absorbing one uses the wave number `k_inf`.
    """
    fields, node = context.fields, context.fields["N"]
    if len(node.one_or_more()) not in (1, 2):
        node.fail("give one number, or two for a 3-D guide, as in [150, 150].")
    counts = [item.integer(1, limits.MODES) for item in node.one_or_more()]
    is_square = len(counts) == 2 and counts[0] == counts[1]  # its modes come in equal pairs
    _check_modes(node, math.prod(counts), MODE_BYTES // (1 + is_square))
    if "h_transverse" in fields:
        steps = [item.positive() for item in _per_axis(fields["h_transverse"], len(counts))]
    else:
        steps = [context.step(node, "`N`")] * len(counts)
    ends = [(("neumann", "neumann"), 0.0)] * len(counts)
    if "boundary" in fields:
        ends = [_read_ends(context, item) for item in _per_axis(fields["boundary"], len(counts))]
    axes = tuple(map(Axis, counts, steps, *zip(*ends, strict=True)))
    if any("absorbing" in axis.ends and axis.points > limits.DENSE_GENERAL for axis in axes):
        node.fail(
            f"an axis with an absorbing wall is limited to {limits.DENSE_GENERAL:,} points. Use "
            "fewer, or give the eigenvalues under `operator`."
        )
    return Laplacian(axes, k_inf)


def _read_circle(context: Context, perimeter: float) -> Laplacian:
    """Return the periodic Laplacian on `N` nodes round a circular cut of this perimeter.

    A sphere has the perimeter 0 here, and is refused.
    """
    node = context.fields["N"]
    if not perimeter or len(node.one_or_more()) != 1:
        node.fail(
            "on a curved cut, `N` is one number: the nodes round a circle. For a sphere, give "
            "`operator: {orders: L}`, or your own mesh's matrices."
        )
    context.refuse(("boundary", "h_transverse"), "has no meaning round a circle. Remove it.")
    count = node.one_or_more()[0].integer(1, limits.MODES)
    _check_modes(node, count, CURVED_BYTES)
    return Laplacian((Axis(count, perimeter / count, ("periodic", "periodic")),))


def _check_modes(node: Node, count: int, bytes_per_mode: int = MODE_BYTES) -> None:
    """Raise `InputError` at `node` if `count` modes are past the limit or the memory."""
    if count > limits.MODES:
        node.fail(
            f"{count:,} modes are past the limit of {limits.MODES:,}. Use fewer, or "
            "`operator: {intervals: ...}`, which holds for any number."
        )
    shortage = memory_shortage(bytes_per_mode * count)
    if shortage:
        node.fail(
            f"a fit to {count:,} modes {shortage}. Use fewer, or `operator: {{intervals: ...}}`."
        )


def _per_axis(node: Node, axes: int) -> list[Node]:
    """Return a node for each of the `axes`, from a list of that length or from one value."""
    if node.is_list and len(node.value) != axes:
        node.fail(
            f"has {len(node.value)} entries, and `N` has {axes}. Give one value, or one per axis."
        )
    return node.value if node.is_list else [node] * axes


def _read_ends(context: Context, node: Node) -> tuple[tuple[str, str], float]:
    """Return ((first wall, last wall), Bloch phase) for one axis's entry of `boundary`.

    The entry is such as "neumann", "dirichlet-neumann" or {bloch: PHASE}. The phase is in radians,
    under exp(+iwt), and is 0 unless it is given.
    """
    if isinstance(node.value, dict):
        phase = (node.fields(("bloch",)).get("bloch") or node.fail("needs `bloch: PHASE`.")).real()
        return ("periodic", "periodic"), context.working(1j * math.remainder(phase, math.tau)).imag
    words = re.split(r"\s*[-–−_/]\s*", node.text().lower())
    if len(words) > 2 or not (set(words) == {"periodic"} or set(words) <= set(WALLS)):
        node.fail(
            f"{quoted(node.value)} is not known. Use periodic, or one of {', '.join(WALLS)}, or "
            "two of those as in dirichlet-neumann, or {bloch: PHASE}."
        )
    node.understood = "-".join(words)
    return (words[0], words[-1]), 0.0


def _read_interval(node: Node) -> Interval:
    """Return the real ends (lower, upper) of a list of two numbers."""
    if len(node.items()) != 2:
        node.fail(
            f"has {len(node.value)} numbers. Give the two ends, as in [-225, -0.5], with "
            "decimal points."
        )
    lower, upper = (end.real(LARGEST**2) for end in node.value)
    if lower > upper:
        node.fail("the ends are in the wrong order. Put the lower one first.")
    return lower, upper


def _read_intervals(node: Node) -> Intervals:
    """Read one interval or a list of them, and return them sorted, with overlaps merged."""
    nested = any(item.is_list for item in node.items())
    joined: list[Interval] = []
    for lower, upper in sorted(map(_read_interval, node.value if nested else [node])):
        if joined and lower <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(upper, joined[-1][1])
        else:
            joined.append((lower, upper))
    if len(joined) > limits.INTERVALS or joined[0][0] == joined[-1][1]:
        node.fail(
            f"give 1 to {limits.INTERVALS} intervals with a width. Points go under `eigenvalues`."
        )
    return Intervals(tuple(joined))


def _read_pencil(context: Context, fields: dict[str, Node]) -> Pencil:
    """Read and check the `matrix` and any `mass` among `fields`, the entries of `operator`."""
    stiffness, name = _read_matrix(context, fields["matrix"])
    mass, mass_name = _read_matrix(context, fields["mass"]) if "mass" in fields else (None, "")
    pencil = Pencil(stiffness, mass)
    if mass is not None:
        try:
            check_mass(pencil)
        except InputError as error:
            fields["mass"].fail(f"{mass_name} {error}")
    try:
        check_general_size(pencil)
    except InputError as error:
        fields["matrix"].fail(f"{name} {error}")
    return pencil


def _subtract_weight(context: Context, pencil: Pencil, node: Node) -> Pencil:
    """Return `pencil` with K − ω²·W in place of its stiffness K, where `node` gives W.

    ω is 2π times the config's `frequency`, or 2π over its `wavelength`.
    """
    weight, name = context.once(node, lambda: _read_matrix(context, node))
    if weight.shape != pencil.stiffness.shape:
        node.fail(
            f"{name} has {weight.shape[0]:,} rows, and the matrix has {pencil.size:,}. Give the "
            "two of the same size."
        )
    if "wavelength" in context.fields:
        omega = 2 * math.pi / context.fields["wavelength"].positive()
    elif "frequency" in context.fields:
        omega = 2 * math.pi * context.fields["frequency"].positive()
    else:
        node.fail("is multiplied by ω², so it needs `frequency` or `wavelength`. Add one.")
    shifted = Pencil(pencil.stiffness - omega**2 * weight, pencil.mass)
    try:
        check_general_size(shifted)
    except InputError as error:
        node.fail(f"K − ω²·W {error}")
    return shifted


def _read_matrix(context: Context, node: Node) -> tuple[Sparse, str]:
    """Return (a square sparse matrix under exp(+iwt), its name for messages).

    `node` holds its rows, the name of a file, {file: ..., variable: ...}, or an array from Python.
    """
    node, variable = context.file_and_variable(node)
    name, matrix = "the matrix", node.value
    if node.is_list:
        rows = [[item.number(LARGEST**2) for item in row.items()] for row in node.value]
        if len(set(map(len, rows))) != 1:
            node.fail("the rows differ in length. Give a square matrix, or the name of a file.")
        matrix = np.array(rows)
    elif isinstance(node.value, str | os.PathLike | None):
        path = context.path(node)
        try:
            matrix, name = read_array(path, Request(variable)), str(path)
        except InputError as error:
            node.fail(str(error))
    try:
        return context.working(checked_matrix(matrix)), name
    except InputError as error:
        node.fail(f"{name} {error}")
