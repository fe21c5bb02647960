"""The fit of a recording whose current is known: the dose-response from all of it, and the rhythm from
rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from closedloop.analysis.documents.fit import OfTitration, TitrationFindings
from closedloop.core import device_power
from closedloop.core.cautions import Caution
from closedloop.core.errors import InputError
from closedloop.core.randomness import Streams
from closedloop.core.spans import spans
from closedloop.core.values import Floats, Recording, StatedCurrent
from closedloop.fitting import statistics
from closedloop.fitting.dose_response import DoseFit, determines_curve, fit_dose_response
from closedloop.fitting.procedure import Fitted
from closedloop.fitting.session import Session, check_signal
from closedloop.fitting.titration import TRANSIENT_S, Titration
from closedloop.fitting.trains import Fall
from closedloop.recordings.artefacts.check import check_signal_quality
from closedloop.recordings.artefacts.stimulation import stimulation_of
from closedloop.recordings.currents import read_current
from closedloop.sources.fitted.background import density
from closedloop.sources.fitted.responses import TrainResponse

WIDTH_US = 60.0  # of the pulses in a fit's scenario, so its mA are those of the titration

_SHORTEST_REST_S = 10.0
_WASHOUTS = 3  # time constants that are left out of a rest


@dataclass(frozen=True)
class Titrated:
    """`rest` is the session from which the rhythm is fitted. `curve` is None if none is determined."""

    rest: Session
    curve: DoseFit | None = None
    centre_hz: float = 0.0
    cautions: tuple[Caution, ...] = ()

    def applied(self, fitted: Fitted) -> Fitted:
        """The patient, with a response to a train that lowers the device's band as the curve does."""
        if self.curve is None:
            return fitted
        patient, grid, falls_db = fitted.patient, fitted.rhythm.grid, self.curve.falls_db
        fall, band_hz = Fall(float(falls_db[np.abs(falls_db).argmax()])), device_power.band_hz(self.centre_hz)
        beneath = patient.amplitude**2 * density(patient, statistics.frequencies_hz(grid))
        recorded = statistics.density(fitted.rhythm.samples, grid)
        depth_db, background_db = fall.depths_db(recorded, beneath, grid, band_hz)
        paces = {f"{name}_s": round(pace.seconds, 1) for name, pace in self.curve.paces.items() if pace}
        train = TrainResponse.from_dict(
            {
                "depth_db": round(depth_db, 3),
                "background_db": round(background_db, 3),
                "dose_uc": (self.curve.currents_ma[1:] * WIDTH_US / 1000).round(6),
                "dose_share": fall.shares(falls_db[1:], recorded, beneath, grid, band_hz).round(4),
                **paces,
            }
        )
        return replace(fitted, patient=patient.model_copy(update={"train": train.as_fitted()}), fall=fall)

    def findings(self) -> OfTitration:
        if (curve := self.curve) is None:
            return {}
        changes_db = -np.array([curve.falls_db, *np.percentile(curve.draws_db, [97.5, 2.5], axis=0)])
        onset, washout = curve.onset, curve.washout
        found: TitrationFindings = {
            "origin": "fitted",
            "band_hz": device_power.band_hz(self.centre_hz),
            "tried_ma": curve.tried_ma,
            "change_db": float(changes_db[0, -1]),
            "change_interval_db": (float(changes_db[1, -1]), float(changes_db[2, -1])),
            "onset_s": onset.seconds if onset else None,
            "onset_interval_s": onset.interval_s if onset else None,
            "washout_s": washout.seconds if washout else None,
            "washout_interval_s": washout.interval_s if washout else None,
            "curve": {
                "current_ma": curve.currents_ma.tolist(),
                "change_db": changes_db.round(3).tolist(),
                "measured": np.column_stack([curve.measured_ma, -curve.measured_db]).round(3).tolist(),
            },
        }
        return {"dose_response": found}


def titrated(session: Session, given: Any, band: tuple[float, float] | None, seed: int) -> Titrated:
    """`given` is the user's table of the current. Without one, a file that states a titration brings its
    own."""
    recording = session.recording
    if given is None and recording.current is None:
        return Titrated(session)
    check_signal(recording, "The recording")
    check, cleaned = check_signal_quality(recording, band)
    if given is not None:
        recording = _with_current(recording, given)
    elif session.pulses or not ((course := stimulation_of(recording, check)) and course.is_titration):
        return Titrated(session)
    assert recording.current is not None
    if not (centre_hz := check.peak.frequency_hz if check.peak else band and sum(band) / 2):
        raise InputError("No rhythm stands out, so no dose-response can be fitted. Give its --band.")

    titration = Titration.of(cleaned, recording.sample_rate_hz, centre_hz, recording.current)
    if not determines_curve(titration):
        why = "it follows the rhythm's power" if titration.follows_power else "it is held at too few levels"
        said = (
            f"The current does not determine a dose-response curve, since {why}. The response to "
            "high-frequency stimulation is assumed."
        )
        if titration.currents_ma.any():
            said += (
                " The patient is fitted to the stimulated signal, so simulated stimulation would suppress "
                "it a second time."
            )
        rest = replace(session, recording=_as_rest(recording))
        return Titrated(rest, cautions=(Caution("dose-response-assumed", said),))

    curve = fit_dose_response([titration], Streams(seed).generator("dose-response"))
    rest_ma, rest_recording = _longest_rest(recording, titration, curve)
    cautions = []
    if rest_ma:
        curve = curve.from_current(rest_ma)
        said = (
            f"The titration has no rest at 0 mA, so the rhythm is fitted at {rest_ma:g} mA. Suppression is "
            "counted from there, and a lower current does nothing to this patient."
        )
        cautions.append(Caution("titration-without-rest", said))
    return Titrated(replace(session, recording=rest_recording), curve, centre_hz, tuple(cautions))


def _with_current(recording: Recording, given: Any) -> Recording:
    """The table's times count from the first sample of the whole file."""
    current, warnings = read_current(given)
    times_s = current.times_s - recording.start_s
    if np.count_nonzero(times_s >= recording.duration_s) > len(times_s) / 2 and not recording.start_s:
        raise InputError(
            f"Most times of --current lie after the recording's {recording.duration_s:.5g} s: they run to "
            f"{current.times_s[-1]:.6g}. Give time_s in seconds from the recording's first sample."
        )
    if times_s[0] > TRANSIENT_S:
        warnings += (f"--current begins at {current.times_s[0]:g} s. The time before that is left out.",)
    return replace(
        recording, current=replace(current, times_s=times_s), warnings=(*recording.warnings, *warnings)
    )


def _longest_rest(recording: Recording, titration: Titration, curve: DoseFit) -> tuple[float, Recording]:
    """The lowest current that is held for long enough, and the longest stretch at it."""
    assert recording.current is not None
    times_s = np.arange(len(titration.currents_ma)) * titration.interval_s + device_power.WINDOW_S / 2
    settling_s = max(TRANSIENT_S, _WASHOUTS * curve.washout.seconds if curve.washout else 0)
    for level_ma in np.unique(currents_ma := titration.currents_ma.round(1)):
        starts, stops = spans((currents_ma == level_ma) & (times_s >= recording.current.times_s[0]))
        firsts_s, lasts_s = times_s[starts] + settling_s * (starts > 0), times_s[stops - 1] - 1
        if len(starts) and (lasts_s - firsts_s).max() >= _SHORTEST_REST_S:
            longest = np.argmax(lasts_s - firsts_s)
            part = recording.part(firsts_s[longest], lasts_s[longest])
            note = (
                f"The rhythm is fitted from {part.start_s:.4g} to {part.start_s + part.duration_s:.4g} s, "
                f"at {level_ma:g} mA."
            )
            return float(level_ma), replace(_as_rest(part), notes=(*part.notes, note))
    raise InputError(
        f"No current is held for {_SHORTEST_REST_S + settling_s:.0f} s, so the rhythm cannot be fitted. "
        "Record a minute without stimulation before the titration."
    )


def _as_rest(recording: Recording) -> Recording:
    zero: Floats = np.zeros(1)
    return replace(recording, current=StatedCurrent(zero, zero))
