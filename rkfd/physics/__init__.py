"""The wave equations: those for a box in the frequency domain, and `in_time` for the time domain.

`equation.Equation` says what a box needs of one. `scalar`, `wide`, `elastic` and `maxwell`
implement it, on the `mesh` of a `domain` and with the derivatives of `lines`. An *edge* is the link
between two neighbouring nodes, where a staggered mesh keeps its derivatives.
"""
