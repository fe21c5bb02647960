"""Percept reports, written from arrays.

    write_report(
        tmp_path / "report.json",
        timeline={"left": trend(power, current_ma)},
        groups=[group(left=channel(lower_threshold=700, upper_threshold=1100))],
        streams=[stream(samples_uv, current_ma)],
    )

Times are in days from `START`, which is midnight in UTC.
"""

import json
from datetime import UTC, datetime, timedelta

import numpy as np

START = datetime(2021, 3, 1, tzinfo=UTC)
POINTS_A_DAY = 144
PACKET = 125
_WORDS = ("ZERO", "ONE", "TWO", "THREE")


def date(day):
    return (START + timedelta(seconds=round(day * 86_400))).strftime("%Y-%m-%dT%H:%M:%SZ")


def _contacts(contacts, between):
    return between.join(_WORDS[int(each)] for each in contacts.split("-"))


def trend(power, current_ma=2.0, first_day=0.0):
    """A Timeline's points, ten minutes apart. Where the power is NaN there is a gap."""
    currents = np.broadcast_to(current_ma, len(power))
    return [
        {
            "DateTime": date(first_day + index / POINTS_A_DAY),
            "LFP": round(value),
            "AmplitudeInMilliAmps": round(float(currents[index]), 2),
        }
        for index, value in enumerate(np.asarray(power, float).tolist())
        if not np.isnan(value)
    ]


def channel(
    *,
    frequency_hz=19.53,
    contacts="1-3",
    status="RUNNING",
    mode="DUAL_THRESHOLD_DIRECT",
    lower_threshold=700,
    upper_threshold=1100,
    lower_limit_ma=1.4,
    upper_limit_ma=2.6,
    amplitude_ma=2.0,
    ramp_up_s=150,
    ramp_down_s=300,
    averaging_ms=1200,
    upper_onset_ms=0,
    lower_onset_ms=0,
    blanking_ms=0,
    startup_delay_ms=0,
    rate_hz=125,
    pulse_width_us=60,
    **keys,
):
    """One side's settings. `keys` are further keys of the report."""
    return {
        "Channel": f"SensingElectrodeConfigDef.{_contacts(contacts, '_AND_')}",
        "RateInHertz": rate_hz,
        "PulseWidthInMicroSecond": pulse_width_us,
        "AdaptiveTherapyStatus": f"ADBSStatusDef.{status}",
        **({"Mode": f"AdaptiveModeDef.{mode}"} if status != "NOT_CONFIGURED" else {}),
        "LowerLfpThreshold": lower_threshold,
        "UpperLfpThreshold": upper_threshold,
        "LowerLimitInMilliAmps": lower_limit_ma,
        "UpperLimitInMilliAmps": upper_limit_ma,
        "SuspendAmplitudeInMilliAmps": amplitude_ma,
        "TransitionUpInMilliSeconds": 1000 * ramp_up_s,
        "TransitionDownInMilliSeconds": 1000 * ramp_down_s,
        "SensingSetup": {"FrequencyInHertz": frequency_hz, "AveragingDurationInMilliSeconds": averaging_ms},
        "AdaptiveTherapy": {
            "UpperThresholdOnsetInMilliSeconds": upper_onset_ms,
            "LowerThresholdOnsetInMilliSeconds": lower_onset_ms,
            "DetectionBlankingDurationInMilliSeconds": blanking_ms,
            "AdaptiveStartupDelayInMilliSeconds": startup_delay_ms,
        },
        **keys,
    }


def group(name="A", active=True, **sides):
    """`sides` are `left` and `right`, each a `channel`."""
    channels = [
        {"HemisphereLocation": f"HemisphereLocationDef.{side.title()}", **each}
        for side, each in sides.items()
    ]
    return {
        "GroupId": f"GroupIdDef.GROUP_{name}",
        "ActiveGroup": active,
        "ProgramSettings": {"SensingChannel": channels},
    }


def switch(day, old, new):
    """An entry of the event log: the patient selects another group."""
    names = {"OldGroupId": f"GroupIdDef.GROUP_{old}", "NewGroupId": f"GroupIdDef.GROUP_{new}"}
    return {"DateTime": date(day), **names}


def fft_power(window_uv, frequency_hz):
    """The device's power of 250 samples, by NumPy's FFT."""
    hann = 0.5 * (1 - np.cos(2 * np.pi * np.arange(250) / 250))
    spectrum = np.fft.rfft((window_uv - window_uv.mean()) * hann, 256)
    middle = round(frequency_hz * 256 / 250)
    return 0.0192 * np.sum(np.abs(spectrum[middle - 2 : middle + 3]) ** 2)


def stream(
    samples_uv,
    current_ma=0.0,
    *,
    side="left",
    frequency_hz=19.53,
    contacts="1-3",
    rate_hz=125,
    pulse_width_us=60,
    day=0.0,
    lost_packets=(),
):
    """A signal at 250 Hz and its record of power, in averages of 3 s. The current may vary by sample."""
    count = len(samples_uv) // PACKET
    samples = np.asarray(samples_uv[: count * PACKET], float)
    currents = np.broadcast_to(current_ma, len(samples_uv))
    name, key = f"{_contacts(contacts, '_')}_{side.upper()}", side.title()
    kept = [packet for packet in range(count) if packet not in lost_packets]
    ticks = 100_000 + 500 * np.arange(1, count + 1)
    points, power = [], 0
    for packet in range(count):
        end = (packet + 1) * PACKET
        if packet >= 6 and packet % 6 == 0:
            starts = range(end - 7 * PACKET, end - PACKET, PACKET)
            power = round(np.mean([fft_power(samples[at : at + 250], frequency_hz) for at in starts]))
        idle = {"LFP": 0, "mA": 0.0}
        logged = {"LFP": power, "mA": round(float(currents[end - 1]), 2)}
        points.append({"TicksInMs": int(ticks[packet]), "Left": idle, "Right": idle} | {key: logged})
    began = {"Channel": name, "FirstPacketDateTime": date(day)}
    signal = began | {
        "SampleRateInHz": 250,
        "GlobalSequences": ",".join(str(packet % 256) for packet in kept),
        "GlobalPacketSizes": ",".join([str(PACKET)] * len(kept)),
        "TicksInMses": ",".join(map(str, ticks[kept])),
        "TimeDomainData": samples.reshape(count, PACKET)[kept].ravel().round(3).tolist(),
    }
    snapshot = {
        "FrequencyInHertz": frequency_hz,
        "AveragingDurationInMilliSeconds": 3000,
        "RateInHertz": rate_hz,
        "PulseWidthInMicroSecond": pulse_width_us,
    }
    return signal, began | {"SampleRateInHz": 2, "TherapySnapshot": {key: snapshot}, "LfpData": points}


def report(
    *,
    timeline=None,
    groups=(),
    initial_groups=None,
    streams=(),
    events=(),
    switches=(),
    history=(),
    day=None,
    zone="UTC",
    offset="+00:00",
    model=None,
    serial=None,
    **keys,
):
    """`timeline` maps a side to its `trend`. `events` are (day, name), and `history` is (day, groups).

    The visit is on `day`, or else at the Timeline's last point. `keys` are further sections.
    """
    logs = {}
    for side, points in (timeline or {}).items():
        days = logs[f"HemisphereLocationDef.{side.title()}"] = {}
        for point in points:
            days.setdefault(f"{point['DateTime'][:10]}T00:00:00Z", []).append(point)
    last = max((points[-1]["DateTime"] for points in (timeline or {}).values()), default=date(0))
    return {
        "SessionDate": last.replace(":00Z", ":30Z") if day is None else date(day),
        "ProgrammerTimezoneId": zone,
        "ProgrammerUtcOffset": offset,
        "DeviceInformation": {"Final": {"Neurostimulator": model, "NeurostimulatorSerialNumber": serial}},
        "Groups": {
            "Initial": list(groups if initial_groups is None else initial_groups),
            "Final": list(groups),
        },
        "GroupHistory": [{"SessionDate": date(at), "Groups": each} for at, each in history],
        "DiagnosticData": {
            "LFPTrendLogs": logs,
            "EventLogs": list(switches),
            "LfpFrequencySnapshotEvents": [{"DateTime": date(at), "EventName": name} for at, name in events],
        },
        "BrainSenseTimeDomain": [signal for signal, _ in streams],
        "BrainSenseLfp": [log for _, log in streams],
        **keys,
    }


def write_report(path, **contents):
    """Write a `report`, and return its path."""
    path.write_text(json.dumps(report(**contents)), encoding="utf-8")
    return path
