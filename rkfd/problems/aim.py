"""The config keys that say what to fit for, which every kind of problem has."""

from rkfd import limits
from rkfd.config.context import Context
from rkfd.config.node import at_most_one
from rkfd.fitting.settings import METHODS, OBJECTIVES, Settings

SETTINGS_KEYS = ("n", "tol", "objective", "training", "seed", "method", "time_limit", "verify")


def read_aim(context: Context, widest_pml: int | None = None) -> Settings:
    """Read the fit's settings from the config: `n` or `tol`, the objective and the method.

    Where a time-domain config gives `n` side by side, pass the largest as `widest_pml`. It is then
    taken for `n`.
    """
    fields = context.fields
    n = tol = None
    if at_most_one(fields, "n", "tol") == "n":
        n = widest_pml or fields["n"].integer(1, limits.DEGREE)
    else:
        tol = fields["tol"].positive(smallest=1e-300)
        if tol >= 1:
            fields["tol"].fail("a relative error must be below 1. Give one such as 1e-6.")
    objective, method = fields["objective"].choice(OBJECTIVES), fields["method"].choice(METHODS)
    limit = fields["time_limit"].positive() if "time_limit" in fields else None
    verify = fields["verify"].flag() if "verify" in fields else None
    return Settings(n, tol, objective, method, time_limit=limit, verify=verify)
