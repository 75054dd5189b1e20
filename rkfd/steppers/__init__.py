"""Plain time-domain solvers, one for each scheme and equation. They only measure a PML."""
