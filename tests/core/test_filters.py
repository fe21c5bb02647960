import numpy as np
import pytest
from scipy import signal

from closedloop.core.filters import zero_phase


@pytest.mark.parametrize("margin", [0, 40, 299])
@pytest.mark.parametrize(("order", "kind"), [(2, "highpass"), (4, "lowpass")])
def test_a_zero_phase_filter_is_scipys(order, kind, margin):
    samples = 3 + np.random.default_rng(0).normal(size=(300, 2)) @ [1, 1j]
    sections = signal.butter(order, 0.1, kind, output="sos")
    expected = signal.sosfiltfilt(sections, samples, padtype="even", padlen=margin)
    zero_phase(sections, samples, margin)
    np.testing.assert_allclose(samples, expected, atol=1e-10)
