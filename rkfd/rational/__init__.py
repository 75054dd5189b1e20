"""Rational approximation of type (n, n − 1), and its conversion to a continued fraction.

Nothing here knows of waves. The data are `samples.Samples`: values of f at points λ, with weights.
The modules, in the order in which a fit uses them:

  search               chooses the degree n, and `starts` and `loewner` give the first poles
  trial                is one fit of one degree: `refinement` for least squares, else `minimax`
  rkfit, arnoldi       move the poles, with `gauss_newton` or `dual` for the last steps
  conversion           turns the fit into a `continued_fraction`, in multiple `precision`
  partial_fractions    gives the poles and residues of that fraction

A rational function r = p/q has type (n, n − 1) if p has degree n and q has degree n − 1. Its
*degree* is n, and it has n − 1 poles. RKFIT makes r(A)v close to Fv, for a matrix A, a target
F = f(A) and a vector v. For samples, A and F are diagonal, and v holds the weights.

"The paper" is Druskin, Güttel and Knizhnerman, BIT Numerical Mathematics 62 (2022).
"""
