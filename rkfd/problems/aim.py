"""The keys that every kind of problem is fitted by."""

from rkfd import limits
from rkfd.config.context import Context
from rkfd.config.node import at_most_one
from rkfd.fitting.settings import METHODS, OBJECTIVES, Settings

SETTINGS_KEYS = ("n", "tol", "objective", "training", "seed", "method", "time_limit", "verify")


def read_aim(context: Context, thickest: int | None = None) -> Settings:
    """`thickest` stands for an `n` that is given by side."""
    fields = context.fields
    n = tol = None
    if at_most_one(fields, "n", "tol") == "n":
        n = thickest or fields["n"].integer(1, limits.DEGREE)
    else:
        tol = fields["tol"].positive(smallest=1e-300)
        if tol >= 1:
            fields["tol"].fail("a relative error must be below 1. Give one such as 1e-6.")
    objective, method = fields["objective"].choice(OBJECTIVES), fields["method"].choice(METHODS)
    limit = fields["time_limit"].positive() if "time_limit" in fields else None
    verify = fields["verify"].flag() if "verify" in fields else None
    return Settings(n, tol, objective, method, time_limit=limit, verify=verify)
