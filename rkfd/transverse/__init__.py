"""Operators across the guide, and their spectra."""
