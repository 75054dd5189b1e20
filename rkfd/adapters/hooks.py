"""What the adapters share: a solver's hook, replaced for a time, and the checks on a run."""

import inspect
import math
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce, wraps
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from rkfd.exceptions import InputError
from rkfd.problems.transient.problem import Transient
from rkfd.problems.transient.result import TransientResult
from rkfd.results.result_file import read_file

Given = TransientResult | str | os.PathLike[str]
VACUUM = 5  # rows, at most
SAME = 1e-4  # relative: steps that differ by less give the same echo


def layers_of(given: Given, adapter: str) -> TransientResult:
    result = read_file(Path(given)) if isinstance(given, str | os.PathLike) else given
    if not isinstance(result, TransientResult):
        raise InputError(
            f"adapters.{adapter} needs the result of a config with `time`. A grid's steps hold at "
            "one frequency, and a solver that steps in time cannot use them."
        )
    return result


def find_hook(package: str, tested: str, module: str, path: str, arguments: str) -> tuple[Any, str]:
    """The owner and the name of a function that takes these arguments."""
    try:
        import_module(package)
        version = metadata.version(package)
    except ImportError as error:
        raise InputError(f"{package} cannot be imported ({error}). Install it first.") from None
    *owners, name = path.split(".")
    try:
        owner = reduce(getattr, owners, import_module(f"{package}.{module}"))
        found = set(arguments.split()) <= set(inspect.signature(getattr(owner, name)).parameters)
    except (ImportError, AttributeError, TypeError):
        found = False
    if not found:
        raise InputError(
            f"{package} {version} does not make its layer in {module}.{path}, where rkfd looks. "
            f"Install {package}=={tested}."
        )
    if version != tested:
        warnings.warn(
            f"rkfd was tested with {package} {tested}, and this is {version}. Check one run "
            "against a larger domain.",
            stacklevel=4,
        )
    return owner, name


@contextmanager
def replaced(owner: Any, name: str, hook: Callable[..., Any]) -> Iterator[None]:
    """`hook` is given the original's result, the module that called it, and its arguments."""
    earlier = getattr(owner, name)
    original = getattr(earlier, "rkfd_original", earlier)  # an inner block overrides an outer one

    @wraps(original)
    def hooked(*arguments: Any, **keywords: Any) -> Any:
        bound = inspect.signature(original).bind(*arguments, **keywords)
        bound.apply_defaults()
        frame = inspect.currentframe()
        caller = frame.f_back.f_globals.get("__name__", "") if frame and frame.f_back else ""
        return hook(original(*arguments, **keywords), caller, **bound.arguments)

    vars(hooked)["rkfd_original"] = original
    setattr(owner, name, hooked)
    try:
        yield
    finally:
        setattr(owner, name, earlier)


def refuse(what: str, found: object, fitted: object, remedy: str) -> NoReturn:
    raise InputError(f"the run has {what} {found}, and the layers are for {fitted}. {remedy}")


def check_mesh(
    problem: Transient, step: float, spacing: Sequence[float], shape: Sequence[int]
) -> None:
    """With `time.speeds`, the model may be smaller than the fitted one."""
    if len(shape) != len(problem.axes):
        refuse("the axes", len(shape), len(problem.axes), "Fit this run's model.")
    if not np.allclose(spacing, problem.spacing, SAME, 0):
        refuse("the spacing", list(spacing), list(problem.spacing), "Fit with this `h`.")
    if not math.isclose(step, problem.step, rel_tol=SAME):
        remedy = f"Fit with `time.step: {step:.9g}`: that is the step that the solver takes."
        refuse("the time step", f"{step:.9g}", f"{problem.step:.9g}", remedy)
    excess = np.subtract(shape, problem.shape)
    for axis in range(len(shape)):  # Deepwave makes a solid's free surface of some rows of vacuum
        rows = VACUUM * sum(problem.walls[side.name] == "free" for side in problem.sides_of(axis))
        excess[axis] -= np.clip(excess[axis], 0, rows)
    if excess.max() > 0 or (excess.min() < 0 and not problem.speeds):
        remedy = "Fit this model. Layers fitted with `time.speeds` serve a part of theirs too."
        refuse("a model of", list(shape), f"{list(problem.shape)} nodes", remedy)


def warn_unused(package: str) -> None:
    warnings.warn(
        f"no {package} run was set up inside this block, in this process, so none has the layers.",
        stacklevel=4,
    )
