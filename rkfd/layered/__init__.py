"""The layered model of a side, and the exact reflection of its PML in that model.

Lengths are in cells along the side's normal, times in steps, and frequencies in radians a step.
A field exp(rate·step) has s = 2·sinh(rate/2). `docs/method-time.md` explains the method.
"""
