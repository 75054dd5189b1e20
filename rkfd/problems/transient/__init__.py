"""A box in time: the absorbing layers of the user's own solver, fitted cell by cell."""
