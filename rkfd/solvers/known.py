"""Every solver, by its name. The first is the default."""

from rkfd.solvers.cpml import CPML
from rkfd.solvers.deepwave import DEEPWAVE, DEEPWAVE_SCALAR
from rkfd.solvers.devito import DEVITO, DEVITO_STAGGERED, DEVITO_VARIABLE_DENSITY
from rkfd.solvers.gprmax import GPRMAX
from rkfd.solvers.meep import MEEP

SOLVERS = {
    solver.name: solver
    for solver in (
        CPML,
        DEEPWAVE,
        DEEPWAVE_SCALAR,
        GPRMAX,
        MEEP,
        DEVITO,
        DEVITO_STAGGERED,
        DEVITO_VARIABLE_DENSITY,
    )
}
