"""The adapter for Meep, which reads a run, puts fitted PMLs in, and builds a reference run."""
