"""The programmed settings of a report's groups. A group is a set of settings that the patient can select."""

import re
from typing import Any

from closedloop.core.cautions import Caution
from closedloop.core.device_power import BIN_HZ
from closedloop.recordings.formats.json_fields import field, flag, items, number, term, text
from closedloop.recordings.implant.record import Mode, ProgrammedSettings, Sensing, Side

_DIGITS = ("ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE", "TEN", "ELEVEN")
_MODES: dict[str, Mode] = {
    "DUAL_THRESHOLD_DIRECT": "dual",
    "DUAL_THRESHOLD": "dual",
    "SINGLE_THRESHOLD_DIRECT": "single",
    "SINGLE_THRESHOLD": "single",
    "SINGLE_THRESHOLD_INVERSE": "single-inverse",
}
_STEPS_MA = {"PERCEPT PC": 0.1, "B35200": 0.1, "PERCEPT RC": 0.01, "B35300": 0.01}
_PLACEHOLDERS = (20, 30)
_CAPTURES = (
    "MeasuredUpperLfp",
    "MeasuredLowerLfp",
    "UpperCaptureAmplitudeInMilliAmps",
    "LowerCaptureAmplitudeInMilliAmps",
)


def sensing_of(band: Any, channel: str) -> Sensing:
    """`band` is the object with the frequency. `channel` is such as ONE_AND_THREE or ONE_THREE_LEFT."""
    frequency_hz, index = number(band, "FrequencyInHertz"), number(band, "FrequencyIndex")
    if not frequency_hz and index:
        frequency_hz = round(index * BIN_HZ, 2)
    contacts = [str(_DIGITS.index(word)) for word in re.findall("[A-Z]+", channel.upper()) if word in _DIGITS]
    return Sensing(
        frequency_hz if frequency_hz and frequency_hz > 0 else None,
        "-".join(contacts) if len(contacts) == 2 else None,
    )


def group_name(node: Any, key: str = "GroupId") -> str | None:
    """The group's letter. The name that a clinician gave it is never read."""
    found = re.fullmatch("GROUP_([A-Z])", term(node, key))
    return found[1] if found else None


def sensing_in(group: Any, side: Side) -> Sensing | None:
    if not (channel := _channel(group, side)):
        return None
    setup = field(channel, "SensingSetup")
    return sensing_of(setup, term(channel, "Channel") or term(setup, "ChannelSignalResult", "Channel"))


def active_group(groups: list[dict[str, Any]]) -> dict[str, Any] | None:
    if len(groups) == 1 and field(groups[0], "ActiveGroup") is None:
        return groups[0]
    return next((each for each in groups if flag(each, "ActiveGroup")), None)


def step_ma(document: Any) -> float | None:
    stated = " ".join(
        text(document, "DeviceInformation", when, key)
        for when in ("Final", "Initial")
        for key in ("Neurostimulator", "NeurostimulatorModel")
    )
    words = " ".join(re.findall("[A-Z0-9]+", stated.upper()))
    return next((step for model, step in _STEPS_MA.items() if model in words), None)


def programmed(group: Any, side: Side, is_active: bool, step: float | None) -> ProgrammedSettings | None:
    """Return None if the group neither senses nor stimulates on that side."""
    shared = field(group, "ProgramSettings")
    channel = _channel(group, side) or next(
        iter(items(shared, f"{side.title()}Hemisphere", "Programs")), None
    )
    if not channel:
        return None
    lower, upper = number(channel, "LowerLfpThreshold"), number(channel, "UpperLfpThreshold")
    amplitude_ma = number(channel, "SuspendAmplitudeInMilliAmps")
    status, timers = term(channel, "AdaptiveTherapyStatus"), field(channel, "AdaptiveTherapy")
    return ProgrammedSettings(
        group=group_name(group),
        is_active=is_active,
        sensing=sensing_in(group, side) or Sensing(None, None),
        rate_hz=number(channel, "RateInHertz") or number(shared, "RateInHertz"),
        pulse_width_us=number(channel, "PulseWidthInMicroSecond"),
        amplitude_ma=number(channel, "AmplitudeInMilliAmps") if amplitude_ma is None else amplitude_ma,
        step_ma=step,
        mode=None if status == "NOT_CONFIGURED" else _MODES.get(term(channel, "Mode")),
        is_adapting=status == "RUNNING",
        lower_threshold=lower,
        upper_threshold=upper,
        has_placeholders=(lower, upper) == _PLACEHOLDERS
        and not any(number(channel, key) for key in _CAPTURES),
        lower_limit_ma=number(channel, "LowerLimitInMilliAmps"),
        upper_limit_ma=number(channel, "UpperLimitInMilliAmps"),
        ramp_up_s=_seconds(number(channel, "TransitionUpInMilliSeconds")),
        ramp_down_s=_seconds(number(channel, "TransitionDownInMilliSeconds")),
        averaging_ms=number(channel, "SensingSetup", "AveragingDurationInMilliSeconds"),
        upper_onset_ms=number(timers, "UpperThresholdOnsetInMilliSeconds"),
        lower_onset_ms=number(timers, "LowerThresholdOnsetInMilliSeconds"),
        blanking_ms=number(timers, "DetectionBlankingDurationInMilliSeconds"),
        startup_delay_ms=number(timers, "AdaptiveStartupDelayInMilliSeconds"),
    )


def unread_settings(group: Any, side: Side) -> list[Caution]:
    """Warn of what changes the stimulation and has no place in `ProgrammedSettings`."""
    channel, cautions = _channel(group, side), []
    is_configured = term(channel, "AdaptiveTherapyStatus") != "NOT_CONFIGURED"
    if is_configured and term(channel, "Mode") not in ("", *_MODES):
        cautions.append(Caution("unknown-mode", "The adaptive mode is of an unknown kind, and is left out."))
    if is_configured and term(channel, "GangedToHemisphere") == ("RIGHT" if side == "left" else "LEFT"):
        sentence = (
            f"The {side} current follows the power of the other side, and not the power that is read here."
        )
        cautions.append(Caution("driven-by-other-side", sentence))
    if flag(group, "GroupSettings", "Cycling", "Enabled"):
        sentence = "The group cycles stimulation on and off. The settings that are read leave this out."
        cautions.append(Caution("cycling", sentence))
    return cautions


def _channel(group: Any, side: Side) -> dict[str, Any] | None:
    channels = items(group, "ProgramSettings", "SensingChannel")
    return next((each for each in channels if term(each, "HemisphereLocation") == side.upper()), None)


def _seconds(milliseconds: float | None) -> float | None:
    return None if milliseconds is None else milliseconds / 1000
