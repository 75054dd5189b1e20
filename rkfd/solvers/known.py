"""Every solver, by its name. The first is the default."""

from rkfd.solvers.cpml import CPML
from rkfd.solvers.deepwave import DEEPWAVE, DEEPWAVE_SCALAR
from rkfd.solvers.gprmax import GPRMAX

SOLVERS = {solver.name: solver for solver in (CPML, DEEPWAVE, DEEPWAVE_SCALAR, GPRMAX)}
