"""Warnings about the comparison with the sham."""

import math
from collections.abc import Iterator

import numpy as np

from closedloop.analysis.suppression import Contrast
from closedloop.core.cautions import Caution
from closedloop.core.traces import Traces

_LEAST_SHARE_IN_BAND = 0.1
_MOSTLY = 0.7  # of a wide band's power, for its envelope to be the rhythm's
_NOTABLE_DB, _NOTABLE_POINTS = 3, 7


def unshared_noise(traces: Traces, first_pulse_s: float) -> Iterator[Caution]:
    assert traces.sham_signal is not None
    untouched = slice(None if math.isnan(first_pulse_s) else int(first_pulse_s * traces.step_rate_hz))
    if not np.array_equal(traces.signal[untouched], traces.sham_signal[untouched], equal_nan=True):
        yield Caution(
            "sham-differs",
            "The run and its sham differ before the first pulse, so they do not share their noise. Draw the "
            "source's random numbers from setup.streams, or build its network within BrianSource.isolated.",
        )


def misplaced_band(scored: Contrast, band: tuple[float, float], is_recorded: bool) -> Iterator[Caution]:
    """For a truth that sees only the band. A recording's band is checked for a peak, not for its share."""
    sham_power, variance = scored.sham.power(band), scored.sham.variance
    if sham_power < _LEAST_SHARE_IN_BAND * variance and not is_recorded:
        yield Caution(
            "little-power-in-band",
            f"Only {sham_power / variance:.1%} of the sham's variance lies within {band[0]:g} to "
            f"{band[1]:g} Hz. Check that estimator.band_hz and analysis.band_hz hold the source's rhythm.",
        )
    elif scored.decibels(band) > max(2 * (wide_db := scored.decibels(_wide(band))), wide_db + _NOTABLE_DB):
        yield Caution(
            "power-leaves-band",
            "Stimulation moves power out of the band: within {:g} to {:g} Hz the suppression is only "
            "{:.1f} dB. Widen analysis.band_hz.".format(*_wide(band), wide_db),
        )


def unlike_envelope(scored: Contrast, band: tuple[float, float], percent: float | None) -> Iterator[Caution]:
    """The fall in true amplitude should be that of the signal's envelope, in the band or in a wider one."""
    if percent is None:
        return
    wide = _wide(band)
    bands = [band, wide] if scored.sham.power(band) > _MOSTLY * scored.sham.power(wide) else [band]
    for each in bands:
        if abs((seen := scored.percent(each)) - percent) > _NOTABLE_POINTS:
            yield Caution(
                "envelope-differs",
                f"The rhythm's amplitude changes by {-percent:+z.0f}%, but the signal's envelope within "
                f"{each[0]:g} to {each[1]:g} Hz by {-seen:+z.0f}%. That band also holds background, "
                "harmonics or what the pulses evoke, or has lost a part of the rhythm. To compare with a "
                "recording, use suppression.band_power_db or suppression.envelope_percent.",
            )
            return


def _wide(band: tuple[float, float]) -> tuple[float, float]:
    return band[0] / 2, 2 * band[1]
