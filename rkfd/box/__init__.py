"""A model that is open on several sides: its nodes, the path of each side, and its system."""
