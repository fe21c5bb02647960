"""The rhythm of a session, and the part of its signal that a patient should resemble."""

import math
from dataclasses import dataclass, replace

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.spectrum import RHYTHMS_HZ, Peak, band_around, find_peak
from closedloop.core.values import Floats, Pulses, Recording
from closedloop.fitting import timing
from closedloop.fitting.artefacts import FittedArtefact
from closedloop.fitting.sampling import Grid
from closedloop.fitting.session import Session
from closedloop.fitting.statistics import usable_cycles

LEAST_CYCLES = 50
FITTED_HZ = 1.0, 80.0


@dataclass(frozen=True)
class Rhythm:
    """`peak` is None where the user's band holds none. `recording` has no artefact, and has gaps wherever
    pulses kept step with the rhythm. `samples` are the same on the grid."""

    peak: Peak | None
    band_hz: tuple[float, float]  # for an estimator
    grid: Grid
    recording: Recording
    samples: Floats
    artefact: FittedArtefact | None
    is_paced: bool

    @classmethod
    def of(cls, session: Session, band: tuple[float, float] | None) -> "Rhythm":
        recording, pulses = session.recording, session.pulses
        fs, artefact = recording.sample_rate_hz, pulses and FittedArtefact.of(recording, pulses)
        cleaned = artefact.removed(2 * (band or RHYTHMS_HZ)[1]) if artefact else recording.samples
        peak, grid = _peak(cleaned, fs, band)
        is_paced = pulses is not None and any(
            timing.keep_step(replace(recording, samples=each), pulses, grid)
            for each in (recording.samples, cleaned)
        )
        if pulses and is_paced:
            cleaned = timing.at_rest(recording, pulses)
            _require_cycles(
                grid.resampled(cleaned, fs) if np.isfinite(cleaned).any() else cleaned[:0], grid, True
            )
            if at_rest := find_peak(cleaned, fs, band or RHYTHMS_HZ):
                peak, grid = at_rest, Grid.of(at_rest.frequency_hz, fs)
        samples = grid.resampled(cleaned, fs)
        _require_cycles(samples, grid, is_paced)
        band = band or band_around(peak, fs)  # type: ignore[arg-type]
        return cls(peak, band, grid, replace(recording, samples=cleaned), samples, artefact, is_paced)

    def without(self, artefact: FittedArtefact) -> "Rhythm":
        """With a better estimate of the artefact removed."""
        if self.is_paced:
            return replace(self, artefact=artefact)
        recording = replace(self.recording, samples=artefact.removed(2.5 * self.grid.peak_hz))
        samples = self.grid.resampled(recording.samples, recording.sample_rate_hz)
        return replace(self, recording=recording, samples=samples, artefact=artefact)

    @property
    def pulses(self) -> Pulses:
        """Those that fall within `samples`."""
        return self.artefact.pulses if self.artefact and not self.is_paced else Pulses(*np.empty((2, 0)))

    @property
    def kicks(self) -> tuple[Floats, Floats]:
        return self.pulses.times_s * self.grid.rate_hz, self.pulses.charges_uc


def _peak(samples: Floats, fs: float, band: tuple[float, float] | None) -> tuple[Peak | None, Grid]:
    if band and not (FITTED_HZ[0] <= band[0] < band[1] <= FITTED_HZ[1] and band[1] < fs / 2):
        raise InputError(
            f"--band {band[0]:g} {band[1]:g} will not do. Give a low and a higher frequency from "
            f"{FITTED_HZ[0]:g} to {FITTED_HZ[1]:g} Hz, below half of the sample rate ({fs:g} Hz)."
        )
    peak = find_peak(samples, fs, band or RHYTHMS_HZ)
    if not (peak or band):
        raise InputError(
            f"There is no rhythm to fit: no peak stands above the 1/f background from {RHYTHMS_HZ[0]:g} to "
            f"{RHYTHMS_HZ[1]:g} Hz. `closedloop inspect` lists the channels that have one."
        )
    peak_hz = peak.frequency_hz if peak else float(np.mean(band or 0))
    if fs < 4 * peak_hz:
        raise InputError(
            f"A rhythm of {peak_hz:.3g} Hz needs four samples a cycle for a fit, and the recording has "
            f"{fs:g} a second. Give a faster recording."
        )
    return peak, Grid.of(peak_hz, fs)


def _require_cycles(samples: Floats, grid: Grid, is_paced: bool) -> None:
    if (cycles := usable_cycles(samples, grid)) >= LEAST_CYCLES:
        return
    needed = f"a fit needs {LEAST_CYCLES} ({math.ceil(LEAST_CYCLES / grid.peak_hz) + 2} s)"
    raise InputError(
        f"The pulses keep step with the rhythm, so their effect shows only against rest. The recording has "
        f"{cycles:.0f} cycles without pulses, and {needed}. Include a baseline."
        if is_paced
        else f"The recording has {cycles:.0f} usable cycles of its {grid.peak_hz:.3g} Hz rhythm, away from "
        f"ends and gaps, and {needed}. It is too short, or has too many gaps."
    )
