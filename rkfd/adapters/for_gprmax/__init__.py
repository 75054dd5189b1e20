"""gprMax: read its run, put the PMLs in, and build its reference run."""
