"""P–SV waves carried across one uniform elastic layer, without loss of digits.

Stresses are divided by ω², and horizontal components by the wave number √t, so that only t
appears. With x = (horizontal and vertical displacement, shear and normal stress), a solid carries
the minors m_ij of the two solutions that the medium below allows (Dunkin, 1965). They split into
e = (m12, m13, m34) and o = (m14, m23), with e′ = F·o and o′ = G·e; m24 = −t·m13 throughout.

p and s are the decay rates of the P and the S wave along x: p² = t − k_p², and s² = t − k_s².
"""

import math

import numpy as np

from rkfd.arrays import Array
from rkfd.exteriors.propagator import State

THIN = 0.5  # below this |(p + s)·d|, a series replaces differences that cancel
SERIES_TERMS = 8  # which reach rounding at THIN
# Where |4ps| is under this share of |p² − s²|, a wave is near cutoff and other formulas are used.
NEAR_CUTOFF = 0.1


def scaled_cosh_sinh(rate: Array, d: float) -> tuple[Array, Array]:
    """Return cosh(rate·d) and sinh(rate·d)/rate, both times exp(−rate·d) against overflow."""
    fall = np.expm1(-2 * d * rate) / 2
    return 1 + fall, np.where(rate == 0, d, -fall / rate)


class Solid:
    """A uniform elastic medium, through which the minors are carried for many eigenvalues t.

    `p2` is t − k_p² for each t, and `kp2` and `ks2` are the squared P and S wave numbers.

    On the odd minors o, G·F is (p² + s²)·I − 2J, with J = [[0, s²], [p², 0]]. So any function g of
    it is mean·I − 2·slope·J, with the mean and the divided difference of g at the eigenvalues (p ±
    s)². Unlike potentials, that loses no digits where t ≫ k_s².
    """

    def __init__(self, t: Array, p2: Array, kp2: complex, ks2: complex, density: float) -> None:
        self.t, self.p2, self.s2, self.gap = t, p2, t - ks2, ks2 - kp2
        self.density, self.shear, self.axial = density, ks2 / density, kp2 / density  # 1/μ, 1/M
        self.coupling = 1 - 2 * kp2 / ks2  # λ/(λ + 2μ)
        self.bending = 4 * density * self.gap / ks2**2 * t - density

    def _even_rates(self, m14: Array, m23: Array) -> State:
        """Return the derivatives along x of (m12, m13, m34), which are F·(m14, m23)."""
        return (
            self.axial * m14 - self.shear * m23,
            self.coupling * m14 + m23,
            self.bending * m14 + self.density * m23,
        )

    def halfspace(self, p: Array, s: Array) -> State:
        """Return the five minors at the top of a half-space of this solid.

        `p` and `s` are the decay rates of its P and S waves, on the branches that the caller wants.
        """
        total = p + s
        return *(-part / total for part in self._even_rates(s, -p)), s, -p

    def crossed(self, state: State, d: float) -> tuple[State, Array]:
        """Carry the five minors in `state` up through a thickness d of this solid.

        Returns the new minors times exp(−(p + s)·d), which keeps them finite, and p + s.
        """
        m12, m13, m34, m14, m23 = state
        total, unit, cosh, sinh, versine = self._functions(d)
        stretch = 2 * self.t * m13
        v14 = self.shear * m34 - self.density * m12 - stretch  # G·e
        v23 = -self.bending * m12 - self.coupling * stretch - self.axial * m34
        # Each pair, and then J times it.
        odd, rates = ((x, y, self.s2 * y, self.p2 * x) for x, y in ((m14, m23), (v14, v23)))

        def difference(g: State, h: State, x: State, y: State) -> list[Array]:
            """Return g(G·F)·x − h(G·F)·y, where g and h are each (mean, divided difference).

            x and y each hold a pair of odd minors, followed by J times that pair.
            """
            return [
                g[0] * x[i] - h[0] * y[i] - 2 * (g[1] * x[i + 2] - h[1] * y[i + 2]) for i in (0, 1)
            ]

        change = self._even_rates(*difference(versine, sinh, rates, odd))
        even = (unit * old + new for old, new in zip(state, change, strict=False))
        return (*even, *difference(cosh, sinh, odd, rates)), total

    def _functions(self, d: float) -> tuple[Array, Array, State, State, State]:
        """Return the matrix functions that carry the state across a thickness d.

        The results are p + s, the scale exp(−(p + s)·d), and a pair for each of cosh(d√x),
        sinh(d√x)/√x and (cosh(d√x) − 1)/x. A pair is the function's mean and divided difference at
        x = (p ± s)², multiplied by the scale to avoid overflow. Each array has the shape of t.
        """
        p, s = np.sqrt(self.p2), np.sqrt(self.s2)
        a, product = p + s, 4 * p * s
        b = self.gap / a
        b = np.where(b.real < 0, -b, b)
        lag = np.exp(-d * (a - b))
        fall_a, fall_b = np.expm1(-d * a), np.expm1(-d * b)
        over_a, over_b, unit = fall_a / a, fall_b / b, 1 + fall_a
        sinhs = -over_a * (1 + fall_a / 2), -lag * over_b * (1 + fall_b / 2)
        versines = over_a * over_a / 2, lag * over_b * over_b / 2
        inverse = 1 / product
        sinh = (sinhs[0] + sinhs[1]) / 2, (sinhs[0] - sinhs[1]) * inverse
        versine = (versines[0] + versines[1]) / 2, (versines[0] - versines[1]) * inverse

        at = np.flatnonzero(np.abs(product) < NEAR_CUTOFF * abs(self.gap))
        if len(at):  # the eigenvalues meet at each cutoff
            (cp, sp), (cs, ss) = scaled_cosh_sinh(p[at], d), scaled_cosh_sinh(s[at], d)
            sinh[1][at] = (cp * ss - cs * sp) / (2 * self.gap)
            middle = (self.p2[at] + self.s2[at]) * sp * ss / 2
            versine[1][at] = (middle - cp * cs + unit[at]) / self.gap**2
        at = np.flatnonzero(d * np.maximum(np.abs(a), np.abs(b)) < THIN)
        if len(at):
            x, y = (d * a[at]) ** 2, (d * b[at]) ** 2
            sums, term = np.zeros((2, len(at)), complex), np.ones(len(at))
            for n in range(1, SERIES_TERMS + 1):
                sums += np.outer([1, 1 / (2 * n + 2)], term / math.factorial(2 * n + 1))
                term = term * x + y**n
            sinh[1][at], versine[1][at] = d**3 * unit[at] * sums[0], d**4 * unit[at] * sums[1]

        trace = self.p2 + self.s2
        cosh = (
            unit + trace * versine[0] + product * product / 4 * versine[1],
            versine[0] + trace * versine[1],
        )
        return a, unit, cosh, sinh, versine
