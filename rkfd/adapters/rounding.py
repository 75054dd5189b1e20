"""The rounding noise that a point dipole radiates in a run of finite precision.

A dipole's field is far larger in its own cell than a few cells away. The rounding errors of that
cell act as a source of white noise, which the mesh radiates as waves a few cells long. In d
dimensions, those decay as r^(−(d−1)/2), whereas the dipole's near field decays as r^(−d) out to
about r = 1/k. So the noise, relative to the signal, grows as min(r, 1/k)^((d+1)/2), with the
distance r and the wavenumber k in cells.
"""

from itertools import product

import numpy as np

from rkfd.adapters.reading import METAL
from rkfd.adapters.signals import spread_indices
from rkfd.arrays import Array
from rkfd.problems.transient.problem import Transient

# This multiple of the machine epsilon bounds the factor of that law for the difference of two runs.
# One run in single precision against one in double had 1 to 3, in gprMax and in Deepwave.
NOISE_FACTOR = 8
# At the Courant limit, most of the noise lies just below the Nyquist frequency. A fitted PML has
# too small a σ to absorb it, so it builds up in the model. In gprMax, one run's noise was then up
# to six times that of an unbounded domain, which is this multiple of `dipole_noise`: 6 × 3 / 8.
TRAPPED_FACTOR = 2.25
# At most this many sources and as many receivers are examined.
MOST_POINTS = 256


def dipole_noise(problem: Transient, epsilon: float) -> float:
    """Return the relative error that rounding adds to the data of the problem's point dipoles.

    `epsilon` is the machine epsilon of the run. The result is for the worst source and its nearest
    receiver. A source next to metal is the feed of an antenna, which has no such near field.
    """
    sources, receivers = problem.surveys[0][:2]
    nodes, ends = (x.nodes[spread_indices(len(x.nodes), MOST_POINTS)] for x in (sources, receivers))
    if receivers.is_region:
        ends = np.clip(nodes, receivers.first, receivers.last)
    axes, spacing = len(problem.shape), min(problem.spacing)
    distances = np.linalg.norm(nodes[:, None] - ends, axis=2).min(axis=1)
    speeds = problem.equation.speeds(problem.medium.at(tuple(nodes.T)))[1]
    frequency = max(problem.source.peak, 1 / problem.source.steps)  # in radians per step
    radian_lengths = speeds * problem.step / (frequency * spacing)  # 1/k
    reaches = distances * radian_lengths / np.hypot(distances, radian_lengths).clip(1)
    if "permittivity" in problem.medium.keys:
        for offset in product((-1, 0, 1), repeat=axes):
            neighbours = np.clip(nodes + offset, 0, np.subtract(problem.shape, 1))
            reaches *= problem.medium.at(tuple(neighbours.T))["permittivity"] < METAL
    return NOISE_FACTOR * epsilon * float(reaches.max()) ** ((axes + 1) / 2)


def with_dipole_noise(wavelets: Array, epsilon: float) -> Array:
    """Return the dipoles' currents, of shape (sources, steps), plus the noise that rounding adds.

    A PML that is fitted to these absorbs the noise too, except near the Nyquist frequency. The
    field in a dipole's cell is the sum of its current over the steps so far, and each step rounds
    it by about half of `epsilon`.
    """
    errors = np.random.default_rng(0).normal(0, epsilon / 2, wavelets.shape[1])
    return wavelets + errors * np.cumsum(wavelets, axis=1)
