"""What the command line, the API and the sweep ask of a kind of problem."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, cast

from numpy.typing import ArrayLike

from rkfd.config.context import Context
from rkfd.conventions import CONVENTIONS
from rkfd.fitting.settings import DEFAULT_TOL, Settings
from rkfd.problems.outcomes import Checked, Inspection
from rkfd.problems.report import Report, Rows, Tree
from rkfd.problems.stored import Entries, Shared
from rkfd.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Posed:
    """What every checked config has."""

    settings: Settings
    time_convention: str = CONVENTIONS[0]
    config: str = ""  # resolved, as YAML
    name: str = "config"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    origin: Any = field(default=None, repr=False)  # the config that it was read from


P = TypeVar("P", bound=Posed)
R = TypeVar("R")  # has `n`, `status`, `errors`, `problem`, `seconds`, `notes` and `warnings`


class Reporter(Protocol):
    """A kind's `report` module: its words for the terminal, its JSON, and its exports."""

    def inspection(self, found: Inspection, /) -> dict[str, str]: ...
    def remarks(self, result: Any, /) -> list[str]: ...  # notes that only `fit` prints
    def summary(self, result: Any, output: Path, /) -> Report: ...
    def document(self, result: Any, /) -> Tree: ...
    def steps(self, result: Any, /) -> Report: ...
    def tree(self, result: Any, /) -> Tree: ...
    def rows(self, result: Any, /) -> Rows: ...
    def solved(self, solution: Any, /) -> tuple[Report, Tree]: ...
    def studied(self, study: Any, name: str, /) -> tuple[Report, list[Tree]]: ...


class Pictures(Protocol):
    """A kind's `pictures` module."""

    def result_figure(self, result: Any, only: Sequence[str], /) -> "Figure": ...
    def field_figure(self, solution: Any, result: Any, /) -> "Figure": ...
    def convergence_figure(self, study: Any, /) -> "Figure": ...


@dataclass(frozen=True)
class Kind(Generic[P, R]):
    name: str  # of its folder, and in its files
    types: tuple[type[P], type[R]]
    read: Callable[[Context], P]
    inspect: Callable[[P, Progress], Inspection]
    fit: Callable[[P, Progress], R]
    check: Callable[[R, P], Checked]
    convergence: Callable[[P, int, Progress], Any]
    solve: Callable[[R, ArrayLike | None, str | None, Progress], Any]  # at sources, along an axis
    entries: Callable[[P], Entries]  # all that decides its result, beside the settings
    write: Callable[[Any, R, Shared], None]  # into an HDF5 group
    load: Callable[[Any, str, Shared], R]
    report: Reporter
    grids: Callable[[R], Sequence[Any]]  # each `Result` in it
    sweep_sizes: Callable[[P], tuple[int, int]]  # the nodes and layers that one frequency holds
    before_sending: Callable[[Any], None] = lambda grid: None  # a worker's last job on each
    default_tol: float = DEFAULT_TOL
    idle_keys: tuple[str, ...] = ()  # they have a default that means nothing here, and are not kept
    sides: Callable[[Any], Collection[str]] = lambda result: result.sides
    one_side: Callable[[Any, str], Any] = lambda result, name: result.sides[name]

    @property
    def pictures(self) -> Pictures:
        return cast(Pictures, import_module(f"rkfd.problems.{self.name}.pictures"))
