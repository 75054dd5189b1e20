"""The frequency-domain waveguide, which is open at one end."""
