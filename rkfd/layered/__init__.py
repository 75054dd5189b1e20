"""The layered model of a side, and the exact reflection of its PML in that model.

Lengths are in cells along the side's normal, times are in time steps, and frequencies are in
radians per step. A row is the set of nodes at one depth from the side. A field that varies as
exp(rate·step) has the Laplace variable s = 2·sinh(rate/2). A mode of the side varies with depth as
exp(−γ·depth), and arrays named `squares` hold its eigenvalue λ = γ². `docs/method-time.md` explains
the method.
"""
