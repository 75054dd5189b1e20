"""Deepwave: read its run, put the layers in, and build its reference run."""
