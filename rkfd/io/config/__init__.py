"""From a config to a checked problem."""
