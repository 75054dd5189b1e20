"""The media beyond a waveguide's cut: one module for each kind, and their shared numerics.

Each kind gives the Dirichlet-to-Neumann (DtN) function f(λ) = −u′(0)/u(0), reads its config keys,
and says what a result file stores. `base.Exterior` is the interface, and `kinds` lists them.

λ is an eigenvalue of A = T − k_inf²·I, and t = λ + k_inf² is that of the transverse operator T. x
is the distance from the cut, and is also called the depth: "below" and "behind" mean further from
the cut. The admittance is −u′/(ρu). The discrete scheme has a mesh step h along x, and the
continuous scheme has h = 0.
"""
