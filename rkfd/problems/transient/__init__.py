"""A box in the time domain: the PMLs of the user's solver, fitted cell by cell."""
