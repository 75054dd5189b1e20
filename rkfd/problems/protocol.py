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
class CheckedConfig:
    """The base class of every problem: a config that has been read and checked."""

    settings: Settings
    time_convention: str = CONVENTIONS[0]
    config: str = ""  # resolved, as YAML
    name: str = "config"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    origin: Any = field(default=None, repr=False)  # the `Config` that it was read from, if any


P = TypeVar("P", bound=CheckedConfig)
R = TypeVar("R")  # has `n`, `status`, `errors`, `problem`, `seconds`, `notes` and `warnings`


class Reporter(Protocol):
    """A kind's `report` module: its words for the terminal, its JSON, and its exports."""

    def inspection(self, described: Inspection, /) -> dict[str, str]:
        """Return the lines that `rkfd inspect` prints, as text by label."""

    def remarks(self, result: Any, /) -> list[str]:
        """Return further notes that `rkfd fit` prints, and that the result does not store."""

    def summary(self, result: Any, output: Path, /) -> Report:
        """Return what `rkfd fit` prints once it has written the result to `output`."""

    def document(self, result: Any, /) -> Tree:
        """Return the JSON object of `rkfd fit --json`."""

    def steps(self, result: Any, /) -> Report:
        """Return the tables that `rkfd grid` prints."""

    def tree(self, result: Any, /) -> Tree:
        """Return the scalars and arrays that `rkfd grid` exports as JSON, .mat or .npz."""

    def rows(self, result: Any, /) -> Rows:
        """Return the header and the rows that `rkfd grid` exports as CSV."""

    def solved(self, solution: Any, /) -> tuple[Report, Tree]:
        """Return what `rkfd solve` prints, and its JSON object."""

    def studied(self, study: Any, name: str, /) -> tuple[Report, list[Tree]]:
        """Return what `rkfd convergence` prints for the config `name`, and its JSON rows."""


class Pictures(Protocol):
    """A kind's `pictures` module: the figures of `rkfd plot`, `solve` and `convergence`."""

    def result_figure(self, result: Any, only: Sequence[str], /) -> "Figure": ...
    def field_figure(self, solution: Any, result: Any, /) -> "Figure": ...
    def convergence_figure(self, study: Any, /) -> "Figure": ...


@dataclass(frozen=True)
class Kind(Generic[P, R]):
    """The functions that implement one kind of problem, of type P, whose results have type R."""

    name: str  # of its folder, and in its files
    types: tuple[type[P], type[R]]
    read: Callable[[Context], P]
    inspect: Callable[[P, Progress], Inspection]
    fit: Callable[[P, Progress], R]
    check: Callable[[R, P], Checked]
    convergence: Callable[[P, int, Progress], Any]
    solve: Callable[[R, ArrayLike | None, str | None, Progress], Any]  # takes sources, component
    entries: Callable[[P], Entries]  # all but the settings that decides its result, for a hash
    write: Callable[[Any, R, Shared], None]  # into an HDF5 group
    load: Callable[[Any, str, Shared], R]  # from an HDF5 group, given the file's name
    report: Reporter
    grids: Callable[[R], Sequence[Any]]  # the frequency-domain grids in a result, each a `Result`
    sweep_sizes: Callable[[P], tuple[int, int]]  # the nodes and layers that one frequency holds
    # A sweep's worker calls this on each of `grids`, before it sends the result back.
    before_sending: Callable[[Any], None] = lambda grid: None
    default_tol: float = DEFAULT_TOL
    unused_keys: tuple[str, ...] = ()  # unused defaults, which the resolved config leaves out
    # The names of a result's sides, and the part of it that `--side` selects.
    sides: Callable[[Any], Collection[str]] = lambda result: result.sides
    one_side: Callable[[Any, str], Any] = lambda result, name: result.sides[name]

    @property
    def pictures(self) -> Pictures:
        """This kind's `pictures` module. It is imported late, because it loads matplotlib."""
        return cast(Pictures, import_module(f"rkfd.problems.{self.name}.pictures"))
