"""A model that is open on several sides, at one frequency."""
