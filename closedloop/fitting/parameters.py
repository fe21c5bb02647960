"""The coordinates in which an oscillator is searched for: free of units, and each with its own effect.

Without wander, x = |u|² has the density exp((2a x − c x²)/σ²) on x > 0: a truncated Gaussian. Its mean is
held at 1, and `steadiness` and `pace` then give a, c and σ².
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from closedloop.core.values import Floats
from closedloop.sources.fitted.patient import PatientSettings


class Coordinates(NamedTuple):
    """Times are in cycles, and all but the first three and `shear` are logarithms."""

    frequency: float  # from the peak, in twentieths of it
    steadiness: float  # asinh of the Gaussian's centre over its SD: from ringing (< 0) to a limit cycle
    shear: float  # the radians that a change of x adds to the phase while it lasts
    level: float  # of the amplitude, over that of the band
    pace: float  # the rate at which x relaxes
    growth_sd: float  # over the pace
    growth_time: float
    frequency_sd: float  # over the frequency
    frequency_time: float
    gain_sd: float  # in dB
    gain_time: float


_LN = math.log
LOWEST = np.array([-6, -2.8, -6, -3, _LN(0.005), -5, _LN(0.5), -8, _LN(1), -4, _LN(1.5)])
HIGHEST = np.array([6, 6.5, 6, 0.5, _LN(3), 1, _LN(150), _LN(0.2), _LN(150), _LN(16), _LN(100)])
# Where the data say nothing, a weak Gaussian prior decides.
USUAL = np.array([0, 0, 0, 0, _LN(0.3), -2, _LN(8), _LN(0.015), _LN(10), _LN(1), _LN(15)])
SPREAD = np.array([3, 3, 0.7, 2, 2, 1.5, 1.5, 2, 1.5, 2, 1.5])


def frequency_coordinates(frequencies_hz: tuple[float, float], peak_hz: float) -> Floats:
    return np.array([20 * (each / peak_hz - 1) for each in frequencies_hz])


def patient_at(
    vector: Floats, peak_hz: float, band_amplitude: float, band_hz: tuple[float, float]
) -> PatientSettings:
    """An oscillator with no background, harmonics or response. Its frequency is held within the band."""
    at = Coordinates(*map(float, vector))
    centre, pace = math.sinh(at.steadiness), math.exp(at.pace) * peak_hz
    hazard = math.sqrt(2 / math.pi) / float(erfcx(-max(min(centre, 20), -20) / math.sqrt(2)))
    mean = centre + hazard
    variance = 1 - hazard * mean  # both in units of the Gaussian's SD
    saturation = pace * variance / 2
    return PatientSettings.model_construct(
        frequency_hz=min(max(peak_hz * (1 + at.frequency / 20), band_hz[0]), band_hz[1]),
        amplitude=band_amplitude * math.exp(at.level),
        growth_per_s=saturation * centre / mean,
        saturation_per_s=saturation,
        noise_per_s=pace * variance / mean**2,
        shear_hz=at.shear * pace / (2 * math.pi),
        growth_sd_per_s=pace * math.exp(at.growth_sd),
        growth_wander_s=math.exp(at.growth_time) / peak_hz,
        frequency_sd_hz=peak_hz * math.exp(at.frequency_sd),
        frequency_wander_s=math.exp(at.frequency_time) / peak_hz,
        gain_sd_db=math.exp(at.gain_sd),
        gain_wander_s=math.exp(at.gain_time) / peak_hz,
    )


def starts(spread: float, memory_cycles: float) -> list[Floats]:
    """Three ways to get an envelope of this SD over its mean, and this correlation time."""
    usual = Coordinates(*USUAL)
    memory, steady = _LN(memory_cycles), math.asinh(0.5 / min(spread, 0.5)) - (spread > 0.45)
    guesses = [
        usual._replace(steadiness=steady, pace=-memory, gain_sd=_LN(2 * spread)),
        usual._replace(steadiness=-1.5, pace=0.7 - memory, gain_sd=_LN(7 * spread), gain_time=memory + 1),
        usual._replace(steadiness=steady + 1, pace=1 - memory, gain_sd=_LN(9 * spread), gain_time=memory),
    ]
    return [np.clip(guess, LOWEST + 0.01, HIGHEST - 0.01) for guess in guesses]
