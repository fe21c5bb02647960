"""The Percept's modes on its own band power, against timelines worked out by hand."""

import numpy as np
import pytest
from support import scenario

import closedloop
from closedloop import InputError

POWER_AT_1_UV = 0.0192 * 128 * 250 * (3 / 8) / 2
POLICY = {"kind": "percept-dual", "detector": "band-power", "centre_hz": 19.53, "rate_hz": 125}
POLICY |= {"lower_threshold": 2 * POWER_AT_1_UV, "upper_threshold": 6 * POWER_AT_1_UV, "hold_off_ms": 0}
POLICY |= {"ramp_up_s": 20, "ramp_down_s": 20, "least_level": 0.2, "smoothing_ms": 200, "onset_ms": 0}


def currents(tmp_path, amplitudes_uv, fs=250, **policy):
    """By time, under a sine that has each amplitude for ten seconds."""
    envelope = np.repeat(amplitudes_uv, 10 * fs)
    np.save(tmp_path / "lfp.npy", envelope * np.sin(2 * np.pi * 19.53 * np.arange(len(envelope)) / fs))
    source = {"kind": "replay", "path": str(tmp_path / "lfp.npy"), "sample_rate_hz": fs}
    values = {"duration_s": len(envelope) / fs, "baseline_s": 0, "link.packet_samples": fs // 50}
    pulses = closedloop.run(scenario(values, source=source, policy=POLICY | policy)).pulses
    return pulses.set_index("time_s").amplitude_ma


def first(series, condition):
    return series.index[condition][0]


@pytest.mark.parametrize("fs", [250, 1000])
def test_thresholds_are_in_the_devices_units_at_any_rate(tmp_path, fs):
    ma = currents(tmp_path, [1.43, 2.43, 2.47, 1.4], fs)  # the thresholds are at √2 and √6 µV
    assert set(ma.loc[:20]) == {1}
    assert ma.loc[:30].iloc[-1] == pytest.approx(1 + 1.6 * 9.2 / 20, abs=0.04)
    assert ma.iloc[-1] < ma.max() - 0.6


def test_each_threshold_has_its_own_onset(tmp_path):
    def starts_s(**onsets):
        ma = currents(tmp_path, [2, 4, 2, 0.5], **onsets)
        return first(ma, ma > 1), first(ma.loc[25:], ma.loc[25:] < ma.max())

    at_once = np.array(starts_s())
    assert starts_s(upper_onset_ms=3200) - at_once == pytest.approx([3, 0], abs=0.03)
    assert starts_s(lower_onset_ms=2200) - at_once == pytest.approx([0, 2], abs=0.03)


def test_blanking_and_the_startup_delay_make_the_detector_deaf(tmp_path):
    ma = currents(tmp_path, [4], startup_delay_ms=5000)
    assert first(ma, ma > 1) == pytest.approx(5.3, abs=0.15)
    ma = currents(tmp_path, [4, 0.5], hold_off_ms=14_000, ramp_up_s=100)
    assert ma.idxmax() == pytest.approx(1 + 14, abs=0.25)


def test_the_current_moves_in_steps(tmp_path):
    ma = currents(tmp_path, [4], step_ma=0.1)
    assert np.unique(ma.round(9)).tolist() == pytest.approx(np.arange(1, 1.75, 0.1))


def test_averages_do_not_overlap(tmp_path):
    ma = currents(tmp_path, [2, 4], smoothing_ms=4000)
    assert first(ma, ma > 1) == pytest.approx(12.8, abs=0.05)  # the third average ends at 12.8 s


def test_a_percentile_needs_several_averages_of_the_baseline():
    policy = {"kind": "percept-dual", "detector": "band-power"}
    with pytest.raises(InputError, match="averages of the band power"):
        closedloop.run(scenario({"duration_s": 6, "baseline_s": 3}, policy=policy))
