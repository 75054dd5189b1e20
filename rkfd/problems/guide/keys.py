"""From a config to a guide, and what it is fitted for."""

from dataclasses import replace

import numpy as np

from rkfd.arrays import Array
from rkfd.config.context import Context
from rkfd.config.node import Node, at_most_one
from rkfd.exteriors import kinds
from rkfd.exteriors.branch import BRANCHES
from rkfd.fitting.guide import Waveguide
from rkfd.fitting.settings import ANALYTIC_METHODS, Settings
from rkfd.problems.aim import read_aim
from rkfd.problems.guide.operator_keys import read_transverse
from rkfd.problems.guide.problem import Problem
from rkfd.transverse.given_spectra import Intervals
from rkfd.transverse.laplacian import Laplacian


def read_settings(context: Context, guide: Waveguide) -> Settings:
    """Read the fit's settings and training vector, and refuse any that do not suit `guide`."""
    fields, settings = context.fields, read_aim(context)
    objective, method = settings.objective, settings.method
    context.refuse(("verify",), "is for a box: a guide's errors are always measured. Remove it.")
    if method in ANALYTIC_METHODS and not guide.medium.is_homogeneous:
        fields["method"].fail(
            f"{method} is built on the square root, the DtN function of a homogeneous medium, and "
            "this medium has layers or is curved. Use `method: rkfit`."
        )
    if objective != "l2":
        context.refuse(("training",), "goes with `objective: l2`. Add that, or remove `training`.")
    elif isinstance(guide.transverse, Intervals):
        fields["objective"].fail("l2 needs the eigenvalues. With `intervals`, use worst-mode.")
    return replace(settings, training=_read_training(context, guide))


def _read_training(context: Context, guide: Waveguide) -> Array | None:
    """Return the training vector of the l2 objective, of shape (N,), from the key `training`.

    It may be random, a unit point, or given as numbers. The default, `mean`, gives None, for which
    every mode has the same weight.
    """
    node, size = context.fields.get("training"), guide.transverse.size or 0
    kind = "mean"
    if node and isinstance(node.value, dict):
        fields = node.fields(("point", "file", "variable"))
        kind = at_most_one(fields, "point", "file") or node.fail("needs `point` or `file`.")
        node = fields[kind] if kind == "point" or "variable" not in fields else node
        if kind == "point" and "variable" in fields:
            fields["variable"].fail("goes with `file`. Remove it.")
    elif node and isinstance(node.value, np.ndarray | list):
        kind = "file"
    elif node:
        kind = node.choice(("mean", "random", "{point: j}", "{file: FILE}"))
    if kind != "random":
        context.refuse(("seed",), "goes with `training: random`. Add that, or remove `seed`.")
    if node is None or kind == "mean":
        return None
    if kind == "random":
        seed = context.fields["seed"].integer(0, 2**53) if "seed" in context.fields else 0
        return np.random.default_rng(seed).standard_normal(size)
    if kind == "point":
        vector = np.zeros(size)
        vector[_read_point(node, guide)] = 1
        return vector
    vector = context.numbers(node)
    if len(vector) != size or not vector.any():
        node.fail(
            f"has {len(vector):,} numbers. Give {size:,}, one for each point across the "
            "guide, and not all zero."
        )
    return vector


def _read_point(node: Node, guide: Waveguide) -> int:
    """Return the flat index of a point across the guide, given as that or as one per axis."""
    transverse = guide.transverse
    if not node.is_list:
        return node.integer(0, (transverse.size or 0) - 1)
    shape = [axis.points for axis in transverse.axes] if isinstance(transverse, Laplacian) else []
    if not shape or len(shape) != len(node.value):
        node.fail("give one index from 0, or a list with one for each axis of `N`.")
    indices = [item.integer(0, points - 1) for item, points in zip(node.value, shape, strict=True)]
    return int(np.ravel_multi_index(indices, shape))


def read_guide(context: Context) -> Problem:
    """Read and check a waveguide's config, reusing the guide of any `context.known`."""
    guide = context.known.guide if context.known else _read_waveguide(context)
    return Problem(guide, settings=read_settings(context, guide))


def _read_waveguide(context: Context) -> Waveguide:
    """Read the exterior, the transverse operator and the branch, and return their `Waveguide`."""
    fields = context.fields
    names_scheme = "scheme" in fields
    stack, medium = kinds.read_exterior(context)
    if stack.rescaling != 1:
        medium = replace(medium, rescaling=stack.rescaling)
        context.notes.append(
            "`top` lies on a jump in density. The grid is for the density above it, "
            f"{medium.first_density * stack.density_unit:.15g}."
        )
    transverse = read_transverse(context, stack.k_inf, medium)
    if "h" in fields and not context.uses_step:
        fields["h"].positive()
        if not names_scheme:
            fields["h"].fail("has no effect: nothing here is measured in steps. Remove it.")
        context.notes.append("With `scheme: continuous`, the grid does not depend on `h`.")
    branch = "outgoing" if "gain" in context.allowed else None
    if "branch" in fields:
        branch = fields["branch"].choice(BRANCHES)
    allowed = context.allowed | {"gain"} if branch else context.allowed
    density = medium.first_density * stack.density_unit
    return Waveguide(transverse, stack.k_inf, medium, branch, density, allowed)
