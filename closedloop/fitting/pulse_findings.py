"""What a fit found of the response to a pulse, and how far to trust it.

Every interval is of 95%, and ranges over the plausible fits.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from closedloop.analysis.documents.fit import FitCurves, HeldOutScores, PulseFindings
from closedloop.core.cautions import Caution
from closedloop.core.values import Floats
from closedloop.fitting.closed_loop import PHASES_DEG, LoopPrediction
from closedloop.fitting.held_out import HeldOut
from closedloop.fitting.procedure import Fitted
from closedloop.sources.fitted.oscillator import from_polar, soft
from closedloop.sources.fitted.patient import PatientSettings

AMPLE_PULSES = 200

_LARGE_DB = 10.0  # a fall to under a third of the amplitude
_VAGUE_DEG, _USELESS_DEG = 30.0, 60.0  # half of the best phase's interval
_LEAST_HELP_DB = 0.1
_NOTABLE_SHARE = 0.2
_DRAWN_DEG = np.arange(0, 361, 10)


def findings(fitted: Fitted) -> PulseFindings:
    patient, response, pulse = fitted.patient, fitted.response, fitted.patient.pulse
    found: PulseFindings = {
        "response": pulse.origin,
        "size_per_uc": pulse.size_per_uc,
        "best_phase_deg": None if response else 180.0,
        "delay_ms": pulse.delay_ms,
    }
    if response is None:
        return found
    session = fitted.session
    found |= {
        "is_found": response.is_found,
        "p_value": response.p_value,
        "pulses": len(response.observed.at),
        "charge_uc": session.charge_uc if session.is_electrical else None,
        "scenario_charge_uc": fitted.charge_uc,
        "timing": str(fitted.rhythm.timing),
        "size_interval_per_uc": [0.0, response.largest_kick / patient.amplitude],
        "best_phase_interval_deg": None,
        "blanked_ms": 1000 * response.artefact.blank / session.recording.sample_rate_hz,
        "has_artefact_tail": bool(response.artefact.weights.any()),
        "wave_height": patient.amplitude * session.charge_uc * float(np.abs([0, *pulse.wave_per_uc]).max()),
    }
    if fitted.held_out:
        found["held_out"] = _scores(fitted.held_out)
    if not (prediction := fitted.prediction):
        return found

    electrode_db, rhythm_db = prediction.suppression
    low_db, high_db = _interval(np.array(prediction.suppression), prediction.other_suppressions)
    if response.movement.effect == "unknown":  # the rhythm may be untouched, or may bear it all
        low_db[1], high_db[1] = min(0, low_db[1]), max(0, high_db[1] if pulse.size_per_uc else high_db[0])
    found |= {
        "effect": response.movement.effect,
        "effect_p_value": response.movement.p_value,
        "suppression_db": electrode_db,
        "suppression_interval_db": [low_db[0], high_db[0]],
        "rhythm_suppression_db": rhythm_db,
        "rhythm_suppression_interval_db": [low_db[1], high_db[1]],
        "frequency_interval_hz": _interval(
            patient.frequency_hz, [each.frequency_hz for each in fitted.others]
        ).tolist(),
        "no_best_phase": _why_no_phase(prediction, low_db[0]),
    }
    if pulse.size_per_uc:
        sizes, delays_ms = np.transpose(
            [(each.pulse.size_per_uc, each.pulse.delay_ms) for each in fitted.others]
        )
        found["size_interval_per_uc"] = _interval(pulse.size_per_uc, sizes).clip(0).tolist()
        found["delay_interval_ms"] = _interval(pulse.delay_ms, delays_ms).clip(0).tolist()
    if not found["no_best_phase"]:
        found["best_phase_deg"] = prediction.best_deg
        found["best_phase_interval_deg"] = _interval(prediction.best_deg, prediction.other_best_deg).tolist()
    return found


def doubts(fitted: Fitted) -> Iterator[Caution]:
    response, pulse = fitted.response, findings(fitted)
    if response is None:
        return
    if not response.is_found:
        most = pulse["size_interval_per_uc"][1] * fitted.session.charge_uc
        yield Caution(
            "no-pulse-response",
            f"The fit found no response to a pulse (p = {response.p_value:.2g}), so single pulses do "
            f"nothing to this patient. One that moves the rhythm by up to {most:.1%} of its amplitude, at "
            "any delay, could have been missed.",
        )
    else:
        yield from _doubts_of_response(pulse)
    if pulse["pulses"] < AMPLE_PULSES:
        yield Caution(
            "few-pulses",
            f"The response rests on only {pulse['pulses']} pulses. Give {AMPLE_PULSES} or more if you can.",
        )
    if response.owed_to_deflection > _NOTABLE_SHARE:
        yield Caution(
            "pulse-deflection",
            "A small deflection that does not ring follows each pulse, and was counted as part of the "
            "response. If it is an artefact, the response's size and best phase are less certain than "
            "their intervals say.",
        )
    if pulse["timing"] == "regular":
        yield Caution(
            "regular-pulses",
            "The pulses came at a regular rate, so they show the response only at the multiples of that "
            "rate. One response cannot be told from the end of the one before. What pulses at other times "
            "would do is an extrapolation: confirm it with pulses at random times.",
        )
    if pulse["charge_uc"] is None:
        yield Caution(
            "not-electrical",
            f"The stimuli have no charge. In a scenario, a pulse of {fitted.charge_uc:g} µC stands for one "
            "of them, so its current and its energy mean nothing.",
        )
    elif not math.isclose(pulse["charge_uc"], fitted.charge_uc, rel_tol=1e-3):
        yield Caution(
            "other-charge",
            f"The session's pulses had {pulse['charge_uc']:.3g} µC, which passes the stimulator's safety "
            f"limits. The fit's scenario and its predictions use {fitted.charge_uc:.3g} µC.",
        )


def _doubts_of_response(pulse: PulseFindings) -> Iterator[Caution]:
    if not (scores := pulse["held_out"])["passes"]:
        yield Caution(
            "response-fails-check",
            "The fitted response fails its check on held-out pulses: its R² is "
            f"{scores['patient_r2']:.2f}, against {scores['plain_r2']:.2f} for a plain average. Confirm it "
            "with more pulses before you aim by it.",
        )
    if not (ends_deg := pulse["best_phase_interval_deg"]):
        yield Caution(
            "no-phase-helps",
            f"No best phase is given, since {pulse['no_best_phase']}. The 180° in the fit's scenario is only "
            "a default.",
        )
    elif (width_deg := np.ptp(ends_deg) / 2) > _VAGUE_DEG:
        remedy = "More pulses" if pulse["timing"] == "random" else "Pulses at random times"
        yield Caution(
            "vague-best-phase",
            f"The best phase is known only to ±{width_deg:.0f}°. {remedy} would narrow that.",
        )
    if pulse["suppression_db"] > _LARGE_DB:
        yield Caution(
            "large-suppression",
            f"The predicted suppression of {pulse['suppression_db']:.0f} dB rests on amplitudes far below "
            "those of a usual session. It can be wrong by more than its interval, so confirm it with "
            "phase-locked pulses.",
        )
    if pulse["effect"] == "covered":
        yield Caution(
            "rhythm-covered",
            "A pulse seems only to add a wave to the signal, so this patient's suppression is cancellation "
            "at the electrode. The test can be wrong: a population of oscillators that pulses do move "
            "sometimes looks the same.",
        )
    elif pulse["effect"] == "moved":
        if ends_deg and pulse["wave_height"] and pulse["rhythm_suppression_db"] < pulse["suppression_db"] / 3:
            yield Caution(
                "rhythm-covered",
                "At the best phase, most of the suppression is an added wave that cancels the rhythm at the "
                f"electrode. The rhythm's own power changes by {-pulse['rhythm_suppression_db']:+.1f} dB.",
            )
    else:
        yield Caution(
            "moved-or-covered",
            "The session cannot tell whether a pulse moves the rhythm or only adds a wave to the signal. "
            "Suppression at the electrode may leave the rhythm itself as it was.",
        )
    if pulse["timing"] == "locked":
        yield Caution(
            "locked-pulses",
            "The pulses kept step with the rhythm, so their response leans on the model and on the time "
            "without pulses. Confirm it with pulses at random times.",
        )


def curves(fitted: Fitted) -> FitCurves:
    found: FitCurves = {}
    if check := fitted.held_out:
        for name, averages in (("held_out", check.band), ("held_out_wide", check.wide)):
            if averages:
                found[name] = {"x": averages.lags_ms, "real": averages.real, "patient": averages.patient}
    if prediction := fitted.prediction:
        found["closed_loop"] = {
            "x": PHASES_DEG,
            "electrode": prediction.curve[:, 0],
            "rhythm": prediction.curve[:, 1],
            "interval": _interval(prediction.curve[:, 0], prediction.other_curves[..., 0]),
        }
    if fitted.response and fitted.patient.pulse.size_per_uc:
        best, *others = (_kicked(each, fitted.charge_uc) for each in (fitted.patient, *fitted.others))
        ends = _interval(best, others)
        for row, name in enumerate(("amplitude_response", "phase_response")):
            found[name] = {"x": _DRAWN_DEG, "fitted": best[row], "interval": ends[:, row]}
    return found


def _interval(best: Floats | float, others: Floats | Sequence[Floats | float]) -> Floats:
    """Its two ends, around the best fit's value. `others` has a row for each plausible fit."""
    half = stats.t.ppf(0.975, len(others)) * np.sqrt(np.mean((np.array(others) - best) ** 2, axis=0))
    return np.array([best - half, best + half])


def _why_no_phase(prediction: LoopPrediction, least_db: float) -> str | None:
    if prediction.suppression.electrode_db < _LEAST_HELP_DB:
        return "at no phase does a pulse a cycle lower the band's power by more than it adds"
    if np.ptp(_interval(prediction.best_deg, prediction.other_best_deg)) / 2 > _USELESS_DEG:
        return "the fits that the session allows disagree on it"
    if least_db < _LEAST_HELP_DB:
        return "even the phase that seems best may not lower the band's power"
    return None


def _scores(check: HeldOut) -> HeldOutScores:
    judged = check.band or check.wide
    return {
        "patient_r2": judged.patient_r2,
        "plain_r2": judged.plain_r2,
        "wide_patient_r2": check.wide.patient_r2,
        "wide_plain_r2": check.wide.plain_r2,
        "passes": check.passes,
    }


def _kicked(patient: PatientSettings, charge_uc: float) -> Floats:
    """What a pulse does at once to a rhythm of the usual amplitude: a row of percent, and one of degrees."""
    pulse = patient.pulse
    unit = np.exp(1j * np.radians(_DRAWN_DEG + 0.36 * patient.frequency_hz * pulse.delay_ms))
    parts = np.array(
        [from_polar(each) for each in ((1.0, pulse.direction_deg), pulse.linear, pulse.quadratic)]
    )
    powers = (math.sqrt(soft(1.0)) * unit) ** np.arange(3)[:, None]
    after = 1 + charge_uc * pulse.size_per_uc * parts @ powers / unit
    return np.array([100 * (np.abs(after) - 1), np.angle(after, deg=True)])
