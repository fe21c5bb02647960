"""The regression's errors and its allowances, on plain random numbers."""

import numpy as np
import pytest

from closedloop.fitting.regression import BLOCKS, Coefficients, Regression


def regression_of(columns):
    return Regression.of(list(columns), range(0, len(columns[0]) + 1, 10), np.ones(0), np.ones(0))


@pytest.mark.parametrize("leverage", [1, 100])
def test_noise_gives_few_false_alarms_even_where_one_sample_outweighs_the_rest(leverage):
    p_values = []
    for columns in np.random.default_rng(1).standard_normal((300, 3, 10 * BLOCKS)):
        columns[:2, 0] *= leverage
        p_values.append(Coefficients.of(regression_of(columns).sums, range(2)).p_value)
    assert np.mean(np.less(p_values, 0.05)) < 0.08
    assert leverage > 1 or np.mean(np.less(p_values, 0.5)) == pytest.approx(0.5, abs=0.08)


def test_allowing_for_columns_is_generalised_least_squares():
    columns = np.random.default_rng(1).standard_normal((5, 40))
    covariance = np.eye(40) + columns[3:].T @ columns[3:]
    expected = columns[:3] @ np.linalg.solve(covariance, columns[:3].T)
    np.testing.assert_allclose(regression_of(columns).allowing(2).total, expected)
