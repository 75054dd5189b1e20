"""Random profiles with gradients, and their f by a Runge–Kutta solve of the plain equations."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import rkfd


def random_rows(seed):
    """Depth, vp, vs, density, qp, qs. Odd seeds have a solid under the fluid."""
    random = np.random.default_rng(seed)
    rows, depth = [], 0.0
    for solid in (False, bool(seed % 2)):
        for j in range(random.integers(2, 4)):
            depth += random.uniform(4, 30) * (j > 0)
            vs = solid * 10 ** random.uniform(1.8, 2.9)
            q = random.uniform(15, 300, 2) if seed % 3 else [1e30, 1e30]
            rows.append([depth, random.uniform(1400, 2600), vs, random.uniform(1, 2.5), *q])
    return np.array([*rows, [depth, 3200, 1500 * (seed % 2), 2.6, *q]])


def linear(rows, omega):
    """The two complex speeds and the density, a share of the way from one row to the next."""

    def material(j, share):
        _, vp, vs, rho, qp, qs = rows[j] + share * (rows[min(j + 1, len(rows) - 1)] - rows[j])
        return vp / (1 - 0.5j / qp), vs / (1 - 0.5j / qs), rho

    return material


def exact_dtn(depths, material, omega, t, radius=np.inf, dimension=1, end=None):
    """The fluid has (p, p′/ρ); a solid two solutions of (u_x/i, u_z, σ_xz/i, σ_zz)."""
    k = np.sqrt(t + 1e-30j)

    def system(j, z):
        vp, vs, rho = material(
            j, (z - depths[j]) / ((depths[min(j + 1, len(depths) - 1)] - depths[j]) or 1)
        )
        if not vs:
            bend = t / (1 + z / radius) ** 2 - (omega / vp) ** 2
            return np.array([[0, rho], [bend / rho, -(dimension - 1) / (radius + z)]])
        mu, modulus = rho * vs**2, rho * vp**2
        ratio, inertia = 1 - 2 * mu / modulus, rho * omega**2
        plate = modulus * (1 - ratio**2) * t - inertia
        return np.array(
            [
                [0, -k, 1 / mu, 0],
                [k * ratio, 0, 0, 1 / modulus],
                [plate, 0, 0, -k * ratio],
                [0, -inertia, k, 0],
            ]
        )

    def to_fluid(y):
        u_z, stress = (y[:, 0] * y[2, 1] - y[:, 1] * y[2, 0])[[1, 3]]
        return np.array([[-stress], [omega**2 * u_z]])

    if end is None:
        rates, vectors = np.linalg.eig(system(len(depths) - 1, depths[-1]))
        end = vectors[:, np.argsort(rates.real + 1e-9 * rates.imag)[: len(rates) // 2]]
    y = np.asarray(end, complex)
    for j in np.flatnonzero(np.diff(depths))[::-1]:
        solid = bool(material(j, 0.5)[1])
        y = y if solid or len(y) == 2 else to_fluid(y)
        units = (
            np.abs(material(j, 0.5)[2] * material(j, 0.5)[1] ** 2) ** np.array([0, 0, 1, 1])
            if solid
            else np.ones(2)
        )
        pieces = 2 + int(abs(k) * (depths[j + 1] - depths[j]))
        for ends in pairwise(np.linspace(depths[j + 1], depths[j], pieces)):
            y = np.linalg.qr(y / units[:, None])[0]  # so that the two solutions stay apart

            def slope(z, flat, j=j, units=units):
                return (
                    (system(j, z) * units / units[:, None]) @ flat.reshape(len(units), -1)
                ).ravel()

            found = solve_ivp(slope, ends, y.ravel(), "DOP853", rtol=1e-12, atol=1e-15)
            y = found.y[:, -1].reshape(y.shape) * units[:, None]
    return -material(0, 0)[2] * y[1, 0] / y[0, 0]


def written(rows):
    header = "depth (m),vp (m/s),vs (m/s),density (g/cm3),qp,qs"
    np.savetxt("rows.csv", rows, "%.17g", ",", header=header, comments="")
    return {"file": str(Path("rows.csv").resolve()), "shear": bool(rows[:, 2].any())}


def judged(seed, modes=24):
    """The result, and its true worst_mode over tol."""
    rows, random = random_rows(seed), np.random.default_rng([seed, 1])
    frequency, tol = random.uniform(5, 25), 10 ** random.uniform(-9, -4)
    config = {"N": modes, "h": 12, "frequency": frequency, "scheme": "continuous", "tol": tol}
    result, omega = rkfd.fit(config, profile=written(rows)), 2 * np.pi * frequency
    t = (2 / 12 * np.sin(np.pi * np.arange(modes) / (2 * modes))) ** 2
    exact = np.array([exact_dtn(rows[:, 0], linear(rows, omega), omega, x) for x in t])
    return result, np.abs(result(t - result.k_inf**2) / exact - 1).max() / tol
