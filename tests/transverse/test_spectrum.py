import numpy as np
import pytest
import reference

from rkfd.transverse.laplacian import Axis, Laplacian


@pytest.mark.parametrize("k_inf", [3, 3 - 0.2j])
@pytest.mark.parametrize("boundary", reference.BOUNDARIES)
@pytest.mark.parametrize("size", [1, 4, 9])
def test_a_square_guide_counts_each_mode_once(size, boundary, k_inf):
    ends = boundary.split("-")
    axis = Axis(size, 0.1, (ends[0], ends[-1]))
    spectrum = Laplacian((axis, axis)).spectrum(complex(k_inf**2), 0)
    dense = reference.transverse_matrix([size, size], 0.1, 0, boundary).toarray()
    listed = np.repeat(spectrum.eigenvalues, spectrum.multiplicities)
    assert listed == pytest.approx(np.linalg.eigvalsh(dense) - k_inf**2, abs=1e-10)
