"""The YAML tree with its line numbers, and no physics."""
