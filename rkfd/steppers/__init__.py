"""Plain solvers in time, one module for each scheme and equation. They only check a layer."""
