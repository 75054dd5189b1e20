"""One folder for each kind of problem, and what the kinds share."""
