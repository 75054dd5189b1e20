"""The Deepwave adapter: read a run, give it fitted PMLs, and repeat it to measure its error."""
