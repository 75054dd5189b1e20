"""The exact echo of a side, in a separable twin of the model. Lengths are in cells along the side's
normal, and times in steps."""
