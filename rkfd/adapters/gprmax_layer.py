"""gprMax's PML. It lies inside the domain, so the fitted model is the part between the layers."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from rkfd.adapters.hooks import (
    Given,
    check_mesh,
    find_hook,
    layers_of,
    refuse,
    replaced,
    warn_unused,
)
from rkfd.exceptions import InputError
from rkfd.problems.transient.result import TransientResult
from rkfd.solvers.gprmax import GPRMAX, SLABS, pml_cells

TESTED = "4.0.1"
MODES = {"te": "2D TMz", "tm": "2D TEz", "vector": "3D"}  # by our polarization


@contextmanager
def gprmax(result: Given) -> Iterator[None]:
    """Give gprMax the fitted layers, for the runs that this process builds inside the block.

    Parameters
    ----------
    result : TransientResult, or the name of its file
        Fitted with `solver: gprmax`. `rkfd fit` prints the `#pml_cells` line for the input file.

    Raises
    ------
    InputError
        If a run has another time step, mesh or width than the fit, or another kind of PML than
        gprMax's default; or if this version of gprMax makes its layer elsewhere.
    """
    fitted, used = layers_of(result, "gprmax"), []
    if fitted.problem.solver is not GPRMAX:
        raise InputError(
            f"these layers are for `solver: {fitted.problem.solver.name}`, whose values lie "
            "elsewhere than gprMax's. Fit with `solver: gprmax`."
        )

    def hook(_: None, caller: str, /, **run: Any) -> None:
        slab = run["self"]
        used.append(slab.ID)
        _check(fitted, slab)
        layer = fitted.sides[SLABS[len(fitted.problem.axes)][slab.ID]]
        for letter, part in (("E", layer.node), ("H", layer.half)):
            values = {"RA": 1 / part.kappa + part.a, "RB": part.b, "RE": part.b, "RF": -part.a}
            for name, value in values.items():
                getattr(slab, letter + name)[0] = value

    with replaced(*find_hook("gprMax", TESTED, "pml", "PML.calculate_update_coeffs", "self"), hook):
        yield
    if not used:
        warn_unused("gprMax")


def _check(result: TransientResult, slab: Any) -> None:
    grid, cells = slab.G, pml_cells(dict(zip(result.problem.walls, result.widths, strict=True)))
    plain = slab.formulation == "HORIPML" and slab.ERA.shape == slab.HRA.shape == (
        1,
        slab.thickness,
    )
    if not plain or getattr(slab, "internal", False) or slab.ID not in cells:
        raise InputError(
            "the layers are for gprMax's default PML: HORIPML of first order, on the domain's "
            "faces. Remove #pml_formulation, a second #pml_cfs, and any inner slab."
        )
    letters = "yx" if len(result.problem.axes) == 2 else "zyx"
    mode = import_module("gprMax.config").get_model_config().mode
    if mode != (wanted := MODES[result.problem.equation.polarization]):
        remedy = "A 2-D model lies in x and y. gprMax's TM is `polarization: te`, and its TE `tm`."
        refuse("the mode", mode, wanted, remedy)
    found = {name: grid.pmls["thickness"][name] for name in cells}
    if found != cells:
        line = " ".join(map(str, cells.values()))
        refuse(
            "#pml_cells", " ".join(map(str, found.values())), line, f"Write `#pml_cells: {line}`."
        )
    spacing = [float(getattr(grid, f"d{letter}")) for letter in letters]
    whole = [int(getattr(grid, f"n{letter}")) for letter in letters]
    inner = [n - cells[f"{x}0"] - cells[f"{x}max"] for n, x in zip(whole, letters, strict=True)]
    # A model of the whole domain serves too, as long as its edges are those of the inner part.
    shape = result.problem.shape
    fitted = [n if a <= n <= b + 1 else a + 1 for n, a, b in zip(shape, inner, whole, strict=True)]
    check_mesh(result.problem, float(grid.dt), spacing, fitted)
