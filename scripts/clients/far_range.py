"""Your own DtN function: the far-range closure of an axisymmetric ocean.

Past the range R, each depth mode goes out as K₀(√λ·r), a Hankel function where it propagates.
Run it with: python scripts/clients/far_range.py
"""

import numpy as np
import scipy.sparse as sp
from scipy.special import kve

import rkfd

RANGE, FREQUENCY, STEP = 2000.0, 25.0, 5.0


def far_range(points: np.ndarray) -> np.ndarray:
    root = np.sqrt(points)
    return root * kve(1, root * RANGE) / kve(0, root * RANGE)  # scaled, so that neither overflows


depth = STEP * np.arange(1, 200)
speed = 1500 + 0.016 * np.abs(depth - 300)
second_difference = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (len(depth),) * 2) / STEP**2
A = second_difference - sp.diags((2 * np.pi * FREQUENCY / speed) ** 2)

result = rkfd.fit({"operator": {"matrix": A}, "dtn": far_range, "tol": 1e-6})
print(f"{result.n} points, worst mode {result.errors['worst_mode']:.1e}")
