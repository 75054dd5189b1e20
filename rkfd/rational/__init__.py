"""Rational approximation: Arnoldi, RKFIT, reweighting and continued fractions."""
