"""From an implant's reports to a chronic scenario that stands without them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from closedloop.core import device_power
from closedloop.core.errors import InputError
from closedloop.core.randomness import Streams
from closedloop.core.spans import bridged
from closedloop.core.values import Flags, Floats, StatedCurrent
from closedloop.days import variation
from closedloop.days.course import POINTS_AN_HOUR
from closedloop.days.dose_curve import PLAUSIBLE_CURVES, DoseCurveSettings
from closedloop.days.implant import ImplantSettings
from closedloop.days.scenario import ChronicScenario
from closedloop.fitting.dose_response import DoseFit, determines_curve, fit_dose_response
from closedloop.fitting.titration import Titration
from closedloop.policies.percept import PerceptSingleSettings
from closedloop.recordings.currents import MOST_MA
from closedloop.recordings.implant.record import ImplantRecord, PowerStream, Timeline

Keys = dict[str, Any]

_MOST_TITRATED_S = 3600  # of streams that are fitted; the longest come first
_SHORTEST_STREAM_S = 15
_MOST_EVENT_NAMES = 5
_SINGLE = PerceptSingleSettings()
_SINGLE_DEFAULTS = {
    "ramp_up_s": _SINGLE.ramp_up_s,
    "ramp_down_s": _SINGLE.ramp_down_s,
    "averaging_ms": _SINGLE.smoothing_ms,
    "upper_onset_ms": _SINGLE.onset_ms,
    "lower_onset_ms": _SINGLE.onset_ms,
    "blanking_ms": _SINGLE.hold_off_ms,
}
_TIMERS = (*_SINGLE_DEFAULTS, "rate_hz", "pulse_width_us")


def scenario_of(record: ImplantRecord, values: Mapping[str, Any]) -> tuple[ChronicScenario, list[str]]:
    """Also returns notes on what was inferred. `values` are the user's changes."""
    if (timeline := record.timeline) is None or not _is_usable(timeline).any():
        reasons = "".join(f" {each.text}" for each in record.cautions if each.code == "sensing-changed")
        raise InputError(
            f"The {record.side} side has no Timeline that goes with its programmed band and contacts, and "
            f"the simulation of days needs one.{reasons} `closedloop inspect` shows what a report holds."
        )
    notes = list(record.notes)
    implant = _implant_keys(record, values, notes)
    width_us = implant.get("pulse_width_us", 60.0)
    document = {
        "description": f"Adaptive DBS over the days of a Timeline, {record.side} side",
        "doubts": [each.text for each in record.cautions],
        "doubt_codes": [each.code for each in record.cautions],
        "implant": implant,
        "patient": {
            "kind": "timeline",
            "pulse_width_us": width_us,
            "events": _events(record),
            "timeline": _timeline_keys(timeline, implant.get("amplitude_ma")),
        },
    }
    # The user's limits and mode say how far the curve must reach, and how the streams are to be measured.
    asked = ChronicScenario.changed(
        document, {k: v for k, v in values.items() if k.split(".")[0] in ("implant", "seed")}
    )
    up_to_ma = max(asked.implant.upper_limit_ma, float(np.nan_to_num(timeline.current_ma).max()))
    streams = _Streams(record, width_us)
    fitted = streams.fit(Streams(asked.seed).generator("dose-response"), up_to_ma, notes)
    if fitted:
        document["dose_response"] = _curve_keys(fitted, width_us)
    if measured := streams.variation(asked.implant, fitted):
        document["variation"] = measured
    if np.nanstd(np.append(timeline.current_ma, timeline.current_ma[-1])) > 0.05:
        notes.append(
            "The current varied while the Timeline was recorded. Each point is corrected for its mean "
            "current, and the Timeline takes no part in the dose-response curve."
        )
    return ChronicScenario.changed(document, values), notes


def _implant_keys(record: ImplantRecord, values: Mapping[str, Any], notes: list[str]) -> Keys:
    stated = asdict(record.settings) if record.settings else {}
    keys = {key: stated[key] for key in ImplantSettings.model_fields if stated.get(key) is not None}
    for key in ("ramp_up_s", "ramp_down_s", "rate_hz", "pulse_width_us"):
        keys = keys if keys.get(key) else {name: value for name, value in keys.items() if name != key}
    if "mode" not in keys or "upper_threshold" not in keys:
        keys["mode"] = "off"
        notes.append("No adaptive mode is programmed, so the programmed setting is continuous DBS.")
    elif not stated["is_adapting"]:
        notes.append("Adaptation is programmed but was not running. It is simulated as if it were.")
    assert record.timeline is not None
    if not keys.get("amplitude_ma") and len(
        known := record.timeline.current_ma[record.timeline.current_ma > 0]
    ):
        keys["amplitude_ma"] = round(float(np.median(known)), 2)

    limits = [values.get(f"implant.{key}", keys.get(key)) for key in ("lower_limit_ma", "upper_limit_ma")]
    if not any(key.endswith("_limit_ma") for key in values) and (None in limits or limits[0] >= limits[1]):
        raise InputError(
            f"The {record.side} side has no programmed range of current, and nothing is simulated beyond "
            "one. Give the limits to try, as in --set implant.lower_limit_ma=1.5 --set "
            "implant.upper_limit_ma=2.5."
        )
    if missing := [key for key in _TIMERS if key not in keys and f"implant.{key}" not in values]:
        notes.append(
            f"The report does not give implant.{', implant.'.join(missing)}. Usual values are assumed."
        )
    is_single = str(values.get("implant.mode", keys["mode"])).startswith("single")
    return (_SINGLE_DEFAULTS if is_single else {}) | keys


def _is_usable(timeline: Timeline) -> Flags:
    return (timeline.power > 0) & ~timeline.is_outlier


def _timeline_keys(timeline: Timeline, steady_ma: float | None) -> list[Keys]:
    """A table for each day. The day on which summer time ends has two, as an hour comes twice."""
    is_known = np.isfinite(timeline.current_ma)
    if not is_known.any() and steady_ma is None:
        raise InputError(
            "The report gives no current for its Timeline, so its powers cannot be corrected for one."
        )
    currents_ma = bridged(timeline.current_ma) if is_known.any() else np.full(len(is_known), steady_ma)
    powers = np.where(_is_usable(timeline), timeline.power, 0)
    firsts = np.flatnonzero(
        (np.diff(timeline.day, prepend=-1) != 0) | (np.diff(timeline.hour, prepend=0) < 0)
    )
    tables = []
    for own in np.split(np.arange(len(powers)), firsts[1:]):
        places = np.rint((timeline.hour[own] - timeline.hour[own[0]]) * POINTS_AN_HOUR).astype(np.intp)
        power = np.zeros(places[-1] + 1)
        power[places] = powers[own]
        current_ma = np.interp(np.arange(len(power)), places, currents_ma[own]).clip(0, MOST_MA).round(2)
        tables.append(
            {
                "day": int(timeline.day[own[0]]),
                "first_hour": float(np.floor(timeline.hour[own[0]] * 1e4) / 1e4),
                "power": power.tolist(),
                "current_ma": (current_ma if np.ptp(current_ma) else current_ma[:1]).tolist(),
            }
        )
    return tables


def _events(record: ImplantRecord) -> dict[str, list[float]]:
    hours = defaultdict(list)
    for event in record.events:
        hours[event.name].append(round(event.hour, 2))
    return dict(sorted(hours.items(), key=lambda item: -len(item[1]))[:_MOST_EVENT_NAMES])


def _curve_keys(fitted: DoseFit, width_us: float) -> Keys:
    def changes(falls_db: Floats) -> Any:
        return (0.0 - falls_db[..., 1:].round(2)).tolist()

    keys: Keys = {
        "current_ma": fitted.currents_ma[1:].round(4).tolist(),
        "change_db": changes(fitted.falls_db),
        "pulse_width_us": width_us,
        "plausible_db": changes(fitted.plausible_db(PLAUSIBLE_CURVES)),
        "measured": np.column_stack([fitted.measured_ma, -fitted.measured_db]).round(2).tolist(),
    }
    for name, pace in fitted.paces.items():
        if pace:
            keys |= {
                f"{name}_s": round(pace.seconds, 1),
                f"{name}_interval_s": np.round(pace.interval_s, 1).tolist(),
            }
    return DoseCurveSettings.from_dict(keys).as_fitted().model_dump(exclude_none=True)


class _Streams:
    """The streams on the programmed contacts, measured in the programmed band, whatever band they logged."""

    def __init__(self, record: ImplantRecord, width_us: float) -> None:
        assert record.timeline is not None
        self._width_us = width_us
        sensing = record.settings.sensing if record.settings else record.timeline.sensing
        self._centre_hz = sensing.frequency_hz
        usable = [
            each
            for each in record.streams
            if (
                None in (sensing.contacts, each.sensing.contacts) or each.sensing.contacts == sensing.contacts
            )
            and (self._centre_hz or each.sensing.frequency_hz)
            and np.isfinite(each.logged_ma).any()
        ]
        self._streams = sorted(usable, key=lambda each: -len(each.samples_uv))

    def fit(self, generator: np.random.Generator, up_to_ma: float, notes: list[str]) -> DoseFit | None:
        titrations, total_s = [], 0.0
        for stream in self._streams:
            if total_s < _MOST_TITRATED_S and determines_curve(each := self._titration(stream)):
                titrations.append(each)
                total_s += each.trusted_s
        if not titrations:
            if self._streams:
                notes.append(
                    "No stream is a titration. A single current, or one that adapts, does not determine the "
                    "dose-response curve."
                )
            return None
        notes.append(f"The dose-response curve is fitted to {total_s / 60:.1f} minutes of titration.")
        return fit_dose_response(titrations, generator, up_to_ma)

    def variation(self, implant: ImplantSettings, fitted: DoseFit | None) -> Keys | None:
        parts, interval_ms = [], 0.0
        for stream in self._streams:
            each = self._titration(stream, implant.detector)
            is_known = np.isfinite(each.powers)
            if each.trusted_s < _SHORTEST_STREAM_S or each.follows_power:
                continue
            powers = each.powers[is_known] / (fitted.gains(each.currents_ma[is_known]) if fitted else 1)
            parts.append(powers / powers.mean())
            interval_ms = 1000 * each.interval_s
        relative = np.concatenate([[], *parts])[: variation.MOST_MEASURED]
        if len(relative) * interval_ms < 1000 * variation.LEAST_MEASURED_S:
            return None
        return {"interval_ms": interval_ms, "relative_power": [float(f"{each:.3g}") for each in relative]}

    def _titration(
        self, stream: PowerStream, detector: device_power.Detector = device_power.DETECTORS["dual"]
    ) -> Titration:
        """Currents are those that would have the same charge at the programmed pulse width."""
        is_known, share = (
            np.isfinite(stream.logged_ma),
            (stream.pulse_width_us or self._width_us) / self._width_us,
        )
        currents = StatedCurrent(stream.logged_at_s[is_known], share * stream.logged_ma[is_known])
        centre_hz = self._centre_hz or stream.sensing.frequency_hz
        assert centre_hz is not None
        samples = stream.samples_uv[: round(_MOST_TITRATED_S * device_power.SAMPLE_RATE_HZ)]
        return Titration.of(samples, device_power.SAMPLE_RATE_HZ, centre_hz, currents, detector)
