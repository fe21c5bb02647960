"""How much arithmetic a step of the C takes, counted from its constants."""

from typing import NamedTuple

import numpy as np

from closedloop.core.values import Floats
from closedloop.firmware.header import Part


def _counts(*, steps: float = 0, products: float = 0, functions: float = 0, decisions: float = 0) -> Floats:
    """A product is a multiplication with its addition. A function is a sine, an arctangent or the like."""
    return np.array([steps, products, functions, decisions], float)


class Work(NamedTuple):
    """For one sample."""

    mean: Floats
    most: Floats


def work_of(estimator: Part, packet_samples: int) -> Work:
    pieces = [(1, _counts(steps=1)), (packet_samples, _counts(decisions=1))]
    pieces += _forecaster(estimator) if "cl_analytic" in estimator.sources else _oscillator(estimator)
    intervals, counts = map(np.array, zip(*pieces, strict=True))
    return Work(1 / intervals @ counts, counts.sum(axis=0))


def _oscillator(part: Part) -> list[tuple[int, Floats]]:
    """Each piece of work, after the number of samples from one time that it is done to the next."""
    prefilter = _counts(products=5 * part.value("SECTIONS") + part.value("PREFILTER_TAPS"))
    if "cl_locking" in part.sources:
        own = _counts(products=4, functions=1) + part.value("SUBSTEPS") * _counts(products=24, functions=4)
    else:
        own = _counts(products=22 if "cl_resonant" in part.sources else 28, functions=1.5)
    tuning = _counts(products=10 + part.value("SLOPE_SPAN") + 1.5 * part.value("COLUMNS"))
    return [(1, prefilter + own), (part.value("UPDATE_SAMPLES"), tuning)]


def _forecaster(part: Part) -> list[tuple[int, Floats]]:
    products = 6 + 5 * part.value("SECTIONS") + 7 * part.value("MODES") + 2 * part.value("TAPS")
    stride = part.value("STRIDE")
    pieces = [(stride, _counts(products=products, functions=2.5))]
    if part.value("CHECKS_ITSELF"):
        check = _counts(products=50 + 2 * part.value("TRUTH_TAPS"), functions=6)
        pieces += [(stride, _counts(products=6, functions=2)), (stride * part.value("CHECK_INTERVAL"), check)]
    if part.value("CORRECTS_DRIFT"):
        pieces.append((stride, _counts(products=16, functions=4)))
    return pieces
