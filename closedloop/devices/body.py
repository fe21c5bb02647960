"""What the body adds to the amplifier's input, whatever is stimulated: a heartbeat and jolts of movement.

Each is a sum of wavelets, which are cosines under a bell. All are drawn before the run, so the input is a
function of time alone.
"""

import math

import numpy as np

from closedloop.core.kernels import TAU, kernel
from closedloop.core.randomness import Streams
from closedloop.core.values import Floats
from closedloop.devices.artefact import ArtefactSettings

_WAVELET = np.dtype(
    [(name, np.float64) for name in ("centre_s", "width_s", "height", "frequency_hz", "phase")]
)
_REACH = 5.0  # widths, beyond which a bell is left out

# The P, Q, R, S and T waves: each one's time from the R wave, its standard deviation and its height.
_BEAT = np.array(
    [(-0.16, 0.022, 0.12), (-0.025, 0.008, -0.15), (0, 0.009, 1), (0.026, 0.009, -0.3), (0.25, 0.045, 0.25)]
)
_INTERVAL_SPREAD = 0.04  # of the time from one beat to the next
_JOLT_HZ = np.geomspace(2, 40, 16)


class BodyArtefacts:
    _not_state = ("_wavelets",)

    def __init__(self, settings: ArtefactSettings, streams: Streams, duration_s: float) -> None:
        parts = []
        if settings.ecg_amplitude:
            parts.append(_beats(settings, streams.generator("heartbeat"), duration_s))
        if settings.movement_amplitude:
            parts.append(_jolts(settings, streams.generator("movement"), duration_s))
        # Each part is sorted by time, and comes with the times and the longest reach for a search.
        self._wavelets = [
            (each, each["centre_s"].copy(), _REACH * each["width_s"].max(initial=0))
            for each in (np.sort(part.ravel(), order="centre_s") for part in parts)
        ]

    def added_to(self, clean: Floats, first_step: int, step_rate_hz: float) -> Floats:
        total = clean.astype(np.float64)
        for wavelets, centres_s, reach_s in self._wavelets:
            first = centres_s.searchsorted((first_step - 1) / step_rate_hz - reach_s)
            stop = centres_s.searchsorted((first_step + len(clean)) / step_rate_hz + reach_s)
            _add_wavelets(total, first_step, step_rate_hz, wavelets[first:stop])
        return total


def _beats(settings: ArtefactSettings, generator: np.random.Generator, duration_s: float) -> np.ndarray:
    interval_s, start = 60 / settings.heart_rate_bpm, generator.random()
    intervals = 1 + _INTERVAL_SPREAD * generator.standard_normal(int(1.1 * duration_s / interval_s) + 5)
    wavelets = np.zeros((len(intervals), len(_BEAT)), _WAVELET)
    wavelets["centre_s"] = interval_s * (np.cumsum(intervals) - 1 - start)[:, None] + _BEAT[:, 0]
    wavelets["width_s"], wavelets["height"] = _BEAT[:, 1], settings.ecg_amplitude * _BEAT[:, 2]
    return wavelets


def _jolts(settings: ArtefactSettings, generator: np.random.Generator, duration_s: float) -> np.ndarray:
    """Jolts come at random times, and each is noise whose power falls as 1/f² from 2 to 40 Hz."""
    interval_s = 60 / settings.movements_per_min
    draws = generator.random((int(1.5 * duration_s / interval_s) + 30, 1 + len(_JOLT_HZ)))
    heights = _JOLT_HZ**-0.5  # the frequencies are further apart as they rise
    wavelets = np.zeros((len(draws), len(_JOLT_HZ)), _WAVELET)
    wavelets["centre_s"] = np.cumsum(-interval_s * np.log1p(-draws[:, 0]))[:, None]
    wavelets["width_s"] = settings.movement_ms / 1000 / 4
    wavelets["height"] = settings.movement_amplitude * heights / math.sqrt(heights @ heights / 2)
    wavelets["frequency_hz"], wavelets["phase"] = _JOLT_HZ, TAU * draws[:, 1:]
    return wavelets


@kernel
def _add_wavelets(total: Floats, first_step: int, step_rate_hz: float, wavelets: np.ndarray) -> None:
    for each in wavelets:
        if each.frequency_hz >= step_rate_hz / 2:
            continue
        start = math.ceil((each.centre_s - _REACH * each.width_s) * step_rate_hz)
        stop = math.ceil((each.centre_s + _REACH * each.width_s) * step_rate_hz)
        for step in range(max(start, first_step), min(stop, first_step + len(total))):
            since_s = step / step_rate_hz - each.centre_s
            bell = each.height * math.exp(-((since_s / each.width_s) ** 2) / 2)
            total[step - first_step] += bell * math.cos(TAU * each.frequency_hz * since_s + each.phase)
