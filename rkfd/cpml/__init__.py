"""The convolutional PML of a time-stepping solver: its exact reflection, and its fit."""
