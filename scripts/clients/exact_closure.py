"""The exact, dense closure that the finite-element clients check themselves against."""

import numpy as np
from scipy.linalg import eigh


def exact_closure(
    K: np.ndarray, M: np.ndarray, k_inf: float, layers: list[dict[str, float]]
) -> np.ndarray:
    """M·f(A) for A = M⁻¹K − k_inf², by the textbook impedance recursion in each mode."""
    eigenvalues, modes = eigh(K, M)
    points = eigenvalues - k_inf**2 + 0j
    f = np.sqrt(points)
    for layer in reversed(layers):
        root = np.sqrt(points + layer["c"])
        tanh = np.tanh(layer["thickness"] * root)
        f = root * (f + root * tanh) / (root + f * tanh)
    return (M @ modes * f) @ (M @ modes).T
