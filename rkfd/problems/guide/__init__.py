"""A waveguide that is open at one end, at one frequency."""
