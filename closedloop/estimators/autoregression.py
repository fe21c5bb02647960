"""Autoregressive models, y[n] = Σ a[j] y[n − 1 − j] + noise, fitted by the Yule-Walker equations."""

import numpy as np

from closedloop.core.kernels import vector_kernel
from closedloop.core.values import Floats


@vector_kernel
def autocovariance(samples: Floats, order: int) -> Floats:
    """Σ y[n] y[n + lag] for lags from 0 to `order`.

    Loading takes longer than multiplying, so five loads serve six lags.
    """
    padded, out = np.zeros(len(samples) + 5), np.zeros(order + 6)
    for n, sample in enumerate(samples):
        padded[n + 2] = sample
    for lag in range(0, min(order + 1, len(samples)), 6):
        later = padded[lag + 2 :]
        s0 = s1 = s2 = s3 = s4 = s5 = 0.0
        for n in range(len(samples) - lag):
            y0, y1, y2, near, far = padded[n + 2], padded[n + 1], padded[n], later[n], later[n + 3]
            s0, s1, s2 = s0 + y0 * near, s1 + y1 * near, s2 + y2 * near
            s3, s4, s5 = s3 + y0 * far, s4 + y1 * far, s5 + y2 * far
        out[lag : lag + 6] = s0, s1, s2, s3, s4, s5
    return out[: order + 1]


@vector_kernel
def yule_walker(covariance: Floats) -> Floats:
    """Return a by Levinson's recursion. The model is stable: it stops at an order that would not be."""
    a, before = np.zeros(len(covariance) - 1), np.zeros(len(covariance) - 1)
    variance = covariance[0]
    for m in range(len(a)):
        unexplained = covariance[m + 1]
        for j in range(m):
            unexplained -= a[j] * covariance[m - j]
            before[j] = a[m - 1 - j]
        reflection = unexplained / variance
        if not abs(reflection) < 1:
            break
        for j in range(m):
            a[j] -= reflection * before[j]
        a[m] = reflection
        variance *= 1 - reflection**2
    return a


@vector_kernel
def fold_future(weights: Floats, future: int, a: Floats) -> Floats:
    """Return weights of the past alone that give the same sums as `weights` do on the model's forecast.

    The last `future` columns weigh samples still to come. From the farthest back, each hands its weight on
    to the samples that it would be predicted from. Four do so in one pass, once they have settled their
    shares among themselves.
    """
    order, columns = len(a), weights.shape[1]
    past, oldest_first = columns - future, np.zeros(order + 3)
    oldest_first[3:] = a[::-1]
    a0, a1, a2 = oldest_first[-1], oldest_first[-2], oldest_first[-3]
    folded = np.zeros((len(weights), columns + 3))
    for row in range(len(weights)):
        for n in range(columns):
            folded[row, n] = weights[row, n]
    for n in range(past + (future - 1) // 4 * 4, past - 1, -4):
        for line in folded:
            s3 = line[n + 3]
            s2 = line[n + 2] + a0 * s3
            s1 = line[n + 1] + a0 * s2 + a1 * s3
            s0 = line[n] + a0 * s1 + a1 * s2 + a2 * s3
            sources, c = line[n - order : n], oldest_first
            for j in range(order):
                sources[j] += s0 * c[j + 3] + s1 * c[j + 2] + s2 * c[j + 1] + s3 * c[j]
    return folded[:, :past].copy()
