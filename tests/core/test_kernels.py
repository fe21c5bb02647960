import numpy as np

from closedloop.core.kernels import normal_deviates, rotation


def test_normal_deviates_are_numpys_however_they_are_grouped():
    generator = np.random.default_rng(3)
    drawn = np.concatenate([normal_deviates(generator, count) for count in (1, 0, 49_999)])
    np.testing.assert_allclose(drawn, np.random.default_rng(3).standard_normal(50_000), rtol=1e-14)


def test_a_rotation_is_the_complex_exponential():
    angles = np.linspace(-2, 2, 2001)
    np.testing.assert_allclose([rotation(each) for each in angles], np.exp(1j * angles), rtol=0, atol=3e-16)
    assert np.isnan(rotation(np.nan))
