"""The true amplitude is the rhythm's alone, at any dose."""

import numpy as np
import pytest
from scipy import signal
from support import scenario

import closedloop
from closedloop import Scenario, policies

BETA, TREMOR = ((14, 26), (6, 45)), ((3, 8), (2, 14))
SOURCES = {
    "bursting": (Scenario.load("beta-bursting").source.model_dump(), *BETA),
    "steady": (Scenario.load("beta-continuous").source.model_dump() | {"oscillators": 200}, *BETA),
    "ensemble": ({"kind": "bonhoeffer-van-der-pol", "oscillators": 100}, *BETA),
    "rates": ({"kind": "stn-gpe-rate"}, *BETA),
    "patient": (Scenario.load("patient-stn").source.model_dump(), *BETA),
    "tremor": ({"kind": "wilson-cowan"}, *TREMOR),
}
KINDS = [kind for kind in policies.KINDS if kind != "none"]
PULSES = {
    "phase-locked",
    "phase-and-amplitude",
    "phase-locked-bursts",
    "self-tuning",
    "yoked",
    "matched-random",
}

# The only policies that may warn, by source. Their amplitude must still be within so many points of the
# envelope, in the estimator's band or in the wide one.
MAY_WARN = {
    "bursting": (KINDS, "wide", 8),  # short bursts spread beyond the band
    "steady": (PULSES, "wide", 12),  # so does what is left between strong pulses
    "rates": (PULSES, "band", 3),  # pulses evoke harmonics, which only the wide band holds
    "patient": (KINDS, "wide", 30),  # the background stays, whatever the rhythm does
    "tremor": ({"phase-locked-bursts"}, "wide", 8),
}


def envelope_percent(traces, band):
    sections, fs = (
        signal.butter(2, band, "bandpass", fs=traces.step_rate_hz, output="sos"),
        round(traces.step_rate_hz),
    )
    run, sham = (
        abs(signal.hilbert(signal.sosfiltfilt(sections, each)))[4 * fs : -fs // 4].mean()
        for each in (traces.signal, traces.sham_signal)
    )
    return 100 * (1 - run / sham)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("policy", KINDS)
def test_the_fall_in_amplitude_is_that_of_the_signals_envelope_but_in_named_cases(source, policy):
    keys, band, wide = SOURCES[source]
    values = {"policy.kind": policy, "estimator.band_hz": band, "stimulator.amplitude_ma": 8}
    values |= {"link.packet_samples": 20, "seed": 4 if source == "tremor" else 1}  # every gate opens
    result = closedloop.run(scenario(values, source=keys, duration_s=14, baseline_s=4))
    traces, found = result.traces, result.metrics["suppression"]
    assert len(result.pulses)

    first = round(4 * traces.step_rate_hz)
    run, sham = (np.nanmean(each[first:]) for each in (traces.true_amplitude, traces.sham_amplitude))
    assert found["amplitude_percent"] == pytest.approx(100 * (1 - run / sham), abs=0.01)
    seen = {"band": envelope_percent(traces, band), "wide": envelope_percent(traces, wide)}
    assert found["envelope_percent"] == pytest.approx(seen["band"], abs=5)

    apart = {name: abs(found["amplitude_percent"] - percent) for name, percent in seen.items()}
    is_warned = any("the signal's envelope" in each for each in result.metrics["warnings"])
    may_warn, where, points = MAY_WARN.get(source, ((), "band", 0))
    if policy not in may_warn:
        assert (is_warned, apart["band"] <= 5) == (False, True)
        return
    if (source, policy) == ("bursting", "phase-locked-bursts"):
        points = 25  # it is 20 points apart in both bands
    assert apart[where] <= points
    assert not is_warned if source == "patient" else is_warned or apart["band"] <= 10


@pytest.mark.parametrize(
    ("source", "current_ma"), [("bursting", 5), ("bursting", 8), ("steady", 8), ("tremor", 8)]
)
def test_what_a_train_holds_still_is_no_rhythm(source, current_ma):
    keys, band, wide = SOURCES[source]
    values = {"policy.kind": "continuous", "estimator.band_hz": band, "stimulator.amplitude_ma": current_ma}
    result = closedloop.run(
        scenario(values | {"link.packet_samples": 20}, source=keys, duration_s=30, baseline_s=4)
    )
    percent, bursts = result.metrics["suppression"]["amplitude_percent"], result.metrics["bursts"]
    assert percent == pytest.approx(envelope_percent(result.traces, wide), abs=5)
    assert percent > 0
    assert source == "steady" or bursts["run"]["time_percent"] < bursts["sham"]["time_percent"]
    assert result.metrics["targeting"]["plv"] < 0.3
