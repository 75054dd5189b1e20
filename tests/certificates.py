"""The bound of a stored certificate, redone in multiple precision from the file alone."""

import h5py
import mpmath as mp
import numpy as np


def bound_from_file(path, dtn, scale, chordal=False):
    """`dtn` gives f, and `scale` the error's weight s (or the chord's radius), at an mpmath λ."""
    with h5py.File(path) as file:
        n = int(file["certificate"].attrs["n"])
        points, weights, poles = (
            file["certificate"][name][()].tolist() for name in ("points", "weights", "poles")
        )
        assert (n, len(poles)) == (file.attrs["fewest_possible"] - 1, n - 1)
    with mp.workdps(60):
        above, below = [], []
        for point, weight in zip(map(mp.mpmathify, points), weights, strict=True):
            f = dtn(point)
            # Partial fractions span the same space as p/Π, with no Arnoldi to share.
            p = np.array([1, *(1 / (point - pole) for pole in poles), point]) * mp.sqrt(weight)
            q, s = p[:-1], scale(point, f)
            factor = 2 * s / mp.hypot(s, abs(f)) if chordal else s
            above.append([*(factor * f * q), *(-factor * p)])
            below += [[*(s * q), *(0 * p)], [*(0 * q), *p]] if chordal else [[*q, *(0 * p)]]
        A, B = mp.matrix(above), mp.matrix(below)
        power, vector = mp.inverse(A.H * A) * (B.H * B), mp.ones(2 * n + 1, 1)
        for _ in range(7):
            power = power * power
        vector = power * vector
        return float(mp.norm(A * vector) / mp.norm(B * vector))
