"""From a config tree to a checked problem or box."""
