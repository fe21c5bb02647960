"""What a fit is given, checked before any work is done."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.spans import covered, fast_runs
from closedloop.core.values import Complexes, Floats, Pulses, Recording
from closedloop.fitting.assumptions import USUAL_CHARGE_UC
from closedloop.fitting.sampling import averaged
from closedloop.recordings.pulses import CHARGES_UC

LONGEST_S = 3600
SHORTEST_S = 4
LEAST_KNOWN = 0.5
LEAST_PULSES = 30

_FASTEST_HZ = 4000  # a faster recording is averaged down
_LARGE_UC = 1.0
_STRAYS = 0.02  # the share of pulses that may lie outside the recording
_TRAIN_PULSES, _TRAIN_HZ = 12, 60.0  # so many in a row at this rate or more are a train
_AFTER_TRAIN_S = 2.0


@dataclass(frozen=True)
class Session:
    """`amplifier_response` is that of the filters through which it was recorded, where they are known."""

    recording: Recording
    pulses: Pulses | None = None
    amplifier_response: Callable[[Floats], Complexes] | None = None
    is_simulated: bool = False
    is_electrical: bool = True  # if not, each stimulus counts as a pulse of the usual charge

    @property
    def charge_uc(self) -> float:
        """That of the median pulse."""
        return float(np.median(np.abs(self.pulses.charges_uc))) if self.pulses else USUAL_CHARGE_UC

    def checked(self) -> "Session":
        """Raise an InputError for what cannot be fitted, and leave out what need not stop the fit."""
        check_signal(self.recording, "The recording")
        session = self if self.pulses is None else self._with_usable(self.pulses)
        recording, pulses = session.recording, session.pulses
        if (width := math.ceil(recording.sample_rate_hz / _FASTEST_HZ)) == 1:
            return session
        fs = recording.sample_rate_hz
        if pulses:
            pulses = pulses._replace(times_s=np.maximum(pulses.times_s - (width - 1) / 2 / fs, 0))
        slower = replace(recording, samples=averaged(recording.samples, width), sample_rate_hz=fs / width)
        return replace(session, recording=slower, pulses=pulses)

    def _with_usable(self, pulses: Pulses) -> "Session":
        recording, fs = self.recording, self.recording.sample_rate_hz
        warnings = [
            *recording.warnings,
            *_check_times(pulses.times_s, recording),
            *_check_charges(pulses.charges_uc),
        ]
        inside = (pulses.times_s >= 0) & (pulses.times_s < recording.duration_s) & (pulses.charges_uc != 0)
        times_s, charges_uc = (each[inside] for each in pulses)
        places = np.minimum(times_s * fs + 1, len(recording.samples) - 1).astype(np.intp)

        firsts = fast_runs(times_s, _TRAIN_PULSES, _TRAIN_HZ)
        in_train = np.count_nonzero(covered(firsts, firsts + _TRAIN_PULSES + 1, len(times_s)))
        stops = places[firsts + _TRAIN_PULSES] + round(_AFTER_TRAIN_S * fs)
        samples = np.where(covered(places[firsts], stops, len(recording.samples)), np.nan, recording.samples)
        kept = np.isfinite(samples[places])
        if kept.sum() < LEAST_PULSES and in_train:
            raise InputError(
                f"{in_train:,} of the pulses come in trains of {_TRAIN_HZ:g} Hz or more, which say nothing "
                "of a single pulse. Check that time_s is in seconds. A recording under a train goes to "
                "--during."
            )
        if kept.sum() < LEAST_PULSES:
            raise InputError(
                f"Only {kept.sum():,} pulses with a charge fall within the signal, and a response needs at "
                f"least {LEAST_PULSES}, and usually several hundred. Record for longer with the policy "
                "probe."
            )
        if in_train:
            warnings.append(f"{in_train:,} pulses came in fast trains. Those times are left out.")
        notes = list(recording.notes)
        if np.median(charges_uc[kept]) < 0:  # a scenario's pulses are positive, and should be the same pulses
            charges_uc = -charges_uc
            notes.append("Most charges are negative. In a scenario, that polarity counts as positive.")
        if (sizes := np.abs(charges_uc[kept])).max() > 1.05 * sizes.min():
            notes.append(
                f"The charges run from {sizes.min():.3g} to {sizes.max():.3g} µC. The response is taken "
                "to be in proportion to them, and the scenario has their median."
            )
        recording = replace(recording, samples=samples, notes=tuple(notes), warnings=tuple(warnings))
        return replace(self, recording=recording, pulses=Pulses(times_s[kept], charges_uc[kept]))


def _check_times(times_s: Floats, recording: Recording) -> Iterator[str]:
    """Raise an InputError for times that cannot be right, and yield a warning for those in doubt."""
    duration_s = recording.duration_s
    if strays := np.count_nonzero((times_s < 0) | (times_s >= duration_s)):
        where = f"{strays:,} of {len(times_s):,} pulses lie outside the recording's {duration_s:.5g} s"
        if strays > _STRAYS * len(times_s):
            raise InputError(
                f"{where}: their times run from {times_s[0]:.6g} to {times_s[-1]:.6g}. Give time_s in "
                f"seconds from the recording's first sample{_unit_hint(times_s, recording)}"
            )
        yield f"{where}, and are left out."
    elif len(times_s) and times_s[-1] <= duration_s / 60:
        yield f"Every pulse falls within the first {times_s[-1]:.3g} s. Is time_s in minutes?"


def _check_charges(charges_uc: Floats) -> Iterator[str]:
    """The same for charges."""
    if not charges_uc.any():
        return
    usual, remedy = (
        np.median(np.abs(charges_uc[charges_uc != 0])),
        "charge_uc is mA × µs / 1000: 2 mA for 60 µs is 0.12.",
    )
    if not CHARGES_UC[0] <= usual <= CHARGES_UC[1]:
        raise InputError(f"The pulses' charge is about {usual:.3g}, which is not in µC. {remedy}")
    if usual >= _LARGE_UC:
        yield f"A charge of {usual:.3g} µC is large for DBS. Is it a current? {remedy}"


def check_signal(recording: Recording, name: str) -> None:
    if recording.duration_s > LONGEST_S:
        raise InputError(
            f"{name} lasts {recording.duration_s:,.0f} s, and a fit takes up to {LONGEST_S:,} s. "
            "Choose a part with --start and --stop."
        )
    known = recording.samples[np.isfinite(recording.samples)]
    if (share := len(known) / len(recording.samples)) < LEAST_KNOWN:
        raise InputError(
            f"{name} is {1 - share:.0%} gaps, too much for a fit. Choose a whole part with --start and "
            "--stop."
        )
    if (known_s := len(known) / recording.sample_rate_hz) < SHORTEST_S:
        raise InputError(
            f"{name} has {known_s:.3g} s of signal, too short for a fit. Give at least {SHORTEST_S} s, and "
            "a minute or more if you can. Is --fs right?"
        )
    if known.min() == known.max():
        raise InputError(f"{name} is flat: every sample is {known[0]:g}. Choose another --channel.")
    if not 1e-20 < known.std() < 1e20:
        raise InputError(f"{name} varies by {known.std():.2g}, which no unit explains. Rescale it.")


def _unit_hint(times_s: Floats, recording: Recording) -> str:
    units = {"samples": recording.sample_rate_hz, "milliseconds": 1e3, "microseconds": 1e6}
    fitting = [name for name, per_s in units.items() if 0.3 < times_s[-1] / per_s / recording.duration_s <= 1]
    return f": these look like {' or '.join(fitting)}." if fitting else "."
