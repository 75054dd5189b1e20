"""The logarithmic derivative g = z·u′/u of solutions of Bessel's equation, at any complex order.

Hankel functions themselves overflow at high orders, and SciPy's take only real ones. Their
logarithmic derivative is tame, and Taylor steps carry it stably towards the origin.
"""

import math

import numpy as np

from rkfd.arrays import EPS, Array

LONGEST_STEP = 0.25  # as a share of |z|, which is the Taylor series' radius of convergence
# The most radians or e-folds in a step. Under π, a step holds at most one zero, and little cancels.
STEP_PHASE = 2.0
MOST_TERMS = 60
FRACTION_TERMS = 18  # each gains a factor of 7 or more above `evanescent_order`


def evanescent_order(argument: float) -> float:
    """Return the Bessel order above which a mode is strongly evanescent at |z| = `argument`."""
    return 1.5 * argument + 30


def evanescent_slope(orders: Array, z: complex) -> Array:
    """Return z·H′(z)/H(z) of the Hankel function, for `orders` above `evanescent_order`.

    It sums the continued fraction that the recurrence in the order gives.
    """
    share = abs(z) / (2 * float(np.min(orders.real, initial=np.inf)) - 2 * FRACTION_TERMS)
    terms = math.ceil(math.log(EPS) / math.log(2 * share**2)) if 1e-100 < share < 0.25 else 0
    square, tail = z * z if z.imag else z.real**2, 0 * orders
    for j in range(min(terms or FRACTION_TERMS, FRACTION_TERMS), 0, -1):
        tail = square / (2 * (orders - j) - tail)
    return tail - orders


def hankel_slope(orders: Array, z: complex) -> Array:
    """Return z·H′(z)/H(z) of the outgoing Hankel function H⁽²⁾, for each of the complex `orders`.

    It integrates Bessel's equation inwards from a distant point, and is meant for orders up to
    `evanescent_order`.
    """
    if z == 0:
        return -orders + 0j
    # That wave decays along this ray for every order. So whatever else the start holds, it is
    # exp(−45) of the result; the cube root is the width of the turning point.
    far = z + (32 + 10 * abs(z) ** (1 / 3)) * np.exp(-0.25j * np.pi)
    start = -1j * far * np.sqrt(1 - (orders / far) ** 2)
    return integrate_inwards(np.ones(len(orders)), start, orders**2, 1.0, z, far - z)[0]


def integrate_inwards(
    field: Array, slope: Array, orders_squared: Array, k2: complex, end: complex, gap: complex
) -> tuple[Array, Array]:
    """Integrate Bessel's equation in z = k·r from r = end + gap to r = end, by Taylor steps.

    `field` and `slope` are u and r·u′ at the start, for each of `orders_squared`, and `k2` is k².
    `end` and `gap` may be complex. Returns r·u′/u at r = end, and the total angle through which u
    has turned on the way, for each order.
    """
    ends = orders_squared[[np.argmin(orders_squared.real), np.argmax(orders_squared.real)]]
    blur = float(np.abs(orders_squared.imag).max())
    phase = np.zeros(len(slope))
    while gap:
        r = end + gap
        z2 = k2 * r * r
        rate = math.sqrt(float(np.abs(ends - z2).max()) + blur) + abs(z2) ** (1 / 3) + 1e-300
        length, x = min(LONGEST_STEP, STEP_PHASE / rate), -gap / r
        last = abs(x) <= length
        x = x if last else x * (length / abs(x))
        moved, slope = _taylor_step(field, slope, orders_squared, z2, x, abs(x) * rate)
        phase += np.abs(np.angle(moved))
        field, slope, gap = np.ones(1), slope / moved, 0 if last else gap + r * x
    return slope / field, phase


def _taylor_step(
    field: Array, slope: Array, orders_squared: Array, z2: complex, x: complex, turn: float
) -> tuple[Array, Array]:
    """Advance Bessel's equation from r to r·(1 + x) by its Taylor series, for many orders ν.

    `field` and `slope` are u and r·u′ at r, and the two results are those at the new radius. `z2`
    is (k·r)², and `turn` bounds the step's phase, which sets the number of terms. In x, the
    equation is (1 + x)²u″ + (1 + x)u′ + (z²(1 + x)² − ν²)u = 0.
    """
    potential, terms = (z2 - orders_squared) * x * x, [0 * field, 0 * field, field, slope * x]
    total, derivative, bound = field + terms[3], terms[3], 1.0
    for n in range(MOST_TERMS):
        term = (potential + (n * x) ** 2) * terms[2] + (n + 1) * (2 * n + 1) * x * terms[3]
        term = (term + z2 * x**3 * (2 * terms[1] + x * terms[0])) * (-1 / ((n + 1) * (n + 2)))
        total, derivative, terms = total + term, derivative + (n + 2) * term, [*terms[1:], term]
        bound *= abs(x) + 1.5 * turn / (n + 2)
        if bound < EPS / 8:
            break
    return total, derivative * ((1 + x) / x)
