import numpy as np

from closedloop.core.kernels import normal_deviates


def test_normal_deviates_are_numpys_however_they_are_grouped():
    generator = np.random.default_rng(3)
    drawn = np.concatenate([normal_deviates(generator, count) for count in (1, 0, 49_999)])
    np.testing.assert_allclose(drawn, np.random.default_rng(3).standard_normal(50_000), rtol=1e-14)
