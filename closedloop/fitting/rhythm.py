"""The rhythm of a session, and the part of its signal that a patient should resemble."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.spectrum import RHYTHMS_HZ, Peak, band_around, find_peak
from closedloop.core.values import Floats, Pulses, Recording
from closedloop.fitting import timing
from closedloop.fitting.artefacts import FittedArtefact
from closedloop.fitting.sampling import Grid
from closedloop.fitting.session import Session
from closedloop.fitting.statistics import Envelope, usable_cycles
from closedloop.fitting.wave_prior import POINTS_A_CYCLE
from closedloop.sources.fitted.wave import waves

Timing = Literal["random", "regular", "locked"]

LEAST_CYCLES = 50
FITTED_HZ = 1.0, 80.0


@dataclass(frozen=True)
class Rhythm:
    """`peak` is None where the user's band holds none. `recording` has no artefact and no added wave, and has
    gaps wherever pulses kept step with the rhythm. `samples` are the same on the grid.

    At first, and always where pulses are regular, the whole mean response counts as added.
    """

    peak: Peak | None
    band_hz: tuple[float, float]  # for an estimator
    grid: Grid
    recording: Recording
    samples: Floats
    artefact: FittedArtefact | None
    timing: Timing | None

    @classmethod
    def of(cls, session: Session, band: tuple[float, float] | None) -> "Rhythm":
        recording, pulses = session.recording, session.pulses
        fs, artefact = recording.sample_rate_hz, pulses and FittedArtefact.of(recording, pulses)
        cleaned = artefact.removed(2 * (band or RHYTHMS_HZ)[1]) if artefact else recording.samples
        # What pulses evoke can make a peak of its own, so the rhythm is first sought without it.
        rest = timing.without_average(cleaned, fs, pulses) if pulses else cleaned
        peak, grid = _peak([rest, cleaned] if pulses else [cleaned], fs, band)
        kind: Timing | None = None
        # Aimed pulses take their rhythm with them from that mean.
        whole = _peak([cleaned, rest], fs, band) if pulses else (peak, grid)
        if pulses and any(
            timing.drift_with(each, pulses, grid)
            or any(timing.keep_step(each, pulses, own) for own in {grid, whole[1]})
            for each in (recording, replace(recording, samples=cleaned))
        ):
            peak, grid = whole
            kind, rest = "locked", timing.at_rest(recording, pulses)
            _require_cycles(grid.resampled(rest, fs) if np.isfinite(rest).any() else rest[:0], grid, True)
            if at_rest := find_peak(rest, fs, band or RHYTHMS_HZ):
                peak, grid = at_rest, Grid.of(at_rest.frequency_hz, fs)
        elif pulses:
            kind = "regular" if timing.is_regular(pulses, grid) else "random"
        samples = grid.resampled(rest, fs)
        _require_cycles(samples, grid, kind == "locked")
        band = band or band_around(peak, fs)  # type: ignore[arg-type]
        return cls(peak, band, grid, replace(recording, samples=rest), samples, artefact, kind)

    def without(self, artefact: FittedArtefact, wave: Floats) -> "Rhythm":
        """With a better estimate of the artefact removed, and these points of a wave for a µC."""
        if self.is_paced:
            return replace(self, artefact=artefact)
        raw, (times_s, charges_uc) = artefact.recording, artefact.pulses
        fs, peak_hz = raw.sample_rate_hz, self.grid.peak_hz
        added = waves(wave, fs / peak_hz / POINTS_A_CYCLE, times_s * fs, charges_uc, len(raw.samples))
        samples = replace(artefact, recording=replace(raw, samples=raw.samples - added)).removed(
            2.5 * peak_hz
        )
        if self.timing == "regular":
            samples = timing.without_average(samples, fs, artefact.pulses)
        recording = replace(self.recording, samples=samples)
        return replace(self, recording=recording, samples=self.grid.resampled(samples, fs), artefact=artefact)

    @property
    def is_paced(self) -> bool:
        return self.timing == "locked"

    @property
    def envelope(self) -> Envelope:
        return Envelope.of_samples(self.samples, self.grid)

    @property
    def pulses(self) -> Pulses:
        """Those whose kicks are in `samples`."""
        return (
            self.artefact.pulses if self.artefact and self.timing == "random" else Pulses(*np.empty((2, 0)))
        )

    @property
    def kicks(self) -> tuple[Floats, Floats]:
        return self.pulses.times_s * self.grid.rate_hz, self.pulses.charges_uc


def _peak(signals: list[Floats], fs: float, band: tuple[float, float] | None) -> tuple[Peak | None, Grid]:
    """That of the first signal that has one."""
    if band and not (FITTED_HZ[0] <= band[0] < band[1] <= FITTED_HZ[1] and band[1] < fs / 2):
        raise InputError(
            f"--band {band[0]:g} {band[1]:g} is not valid. Give a low and a higher frequency from "
            f"{FITTED_HZ[0]:g} to {FITTED_HZ[1]:g} Hz, below half of the sample rate ({fs:g} Hz)."
        )
    peak = next(filter(None, (find_peak(each, fs, band or RHYTHMS_HZ) for each in signals)), None)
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
