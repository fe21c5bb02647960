"""Traces as a table and as an MNE Raw, against a tone whose phase and size are known."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from support import degrees_between, scenario

import closedloop
from closedloop import InputError

TIMES_S = np.arange(1000) / 250
VOLTS = 7e-6 * np.cos(2 * np.pi * 20 * TIMES_S)


def replayed(kind):
    raw = mne.io.RawArray([VOLTS], mne.create_info(["STN"], 250, kind), first_samp=500, verbose="error")
    values = {"estimator.kind": "resonant", "analysis.noise_null": False}
    return closedloop.replay(raw, band=(16, 24), values=values)


@pytest.fixture(scope="module")
def slow():
    """The amplifier takes every fourth step, and the loop must forecast."""
    values = {"amplifier.sample_rate_hz": 250, "link.latency_ms": 10, "analysis.noise_null": False}
    return closedloop.run(scenario(values))


def test_volts_that_go_in_come_out_with_a_pulse_at_each_trough_and_survive_a_file(tmp_path):
    result = replayed("eeg")
    result.to_mne().save(tmp_path / "out_raw.fif", verbose="error")
    raw = mne.io.read_raw(tmp_path / "out_raw.fif", verbose="error")
    np.testing.assert_allclose(raw.get_data("measured")[0], VOLTS, atol=1e-11)
    assert raw.get_data("true_amplitude")[0, 500] == pytest.approx(7e-6, rel=0.02)
    assert raw.get_data("estimated_frequency")[0, -1] == pytest.approx(20, abs=0.5)
    assert result.to_data_frame().measured.max() == pytest.approx(7)
    units = {each["ch_name"]: each["unit"] for each in raw.info["chs"]}
    assert (units["true_amplitude"], units["true_phase"]) == (FIFF.FIFF_UNIT_V, FIFF.FIFF_UNIT_RAD)
    assert raw.get_channel_types(["measured", "true_amplitude"]) == ["dbs", "misc"]
    assert (len(raw.annotations), set(raw.annotations.description)) == (len(result.pulses), {"pulse"})
    assert len(result.pulses) > 40
    assert np.abs(degrees_between(2 * np.pi * 20 * raw.annotations.onset, np.pi)).max() < 15


def test_a_signal_with_no_unit_is_neither_scaled_nor_called_a_voltage():
    raw = replayed("misc").to_mne()
    np.testing.assert_allclose(raw.get_data("measured")[0], VOLTS, atol=1e-11)
    assert set(raw.get_channel_types()) == {"misc"}
    assert FIFF.FIFF_UNIT_V not in [each["unit"] for each in raw.info["chs"]]


def test_a_patient_in_millivolts_is_given_in_volts():
    values = {"duration_s": 1, "baseline_s": 0, "analysis": {}, "estimator.kind": "resonant"}
    result = closedloop.run("patient-cortex", values=values | {"policy.kind": "none", "source.unit": "mV"})
    raw = result.to_mne("source")
    np.testing.assert_allclose(raw.get_data("sham_signal")[0], result.traces.sham_signal / 1000)
    assert len(raw.annotations) == 0


def test_each_phase_of_the_table_belongs_to_the_time_beside_it(slow):
    table = slow.to_data_frame().dropna().iloc[100:]
    assert np.abs(degrees_between(table.true_phase, 2 * np.pi * 20 * table.time_s)).max() < 0.01
    assert np.abs(degrees_between(table.estimated_phase, 2 * np.pi * 20 * table.estimated_for_s)).mean() < 5
    assert (table.estimated_for_s - table.time_s).min() > 0.01


def test_a_signal_that_would_alias_comes_only_at_its_own_rate(slow):
    assert ("signal" in slow.to_data_frame(), slow.to_mne().info["sfreq"]) == (False, 250)
    table = slow.to_data_frame("source")
    np.testing.assert_allclose(table.signal, np.cos(2 * np.pi * 20 * np.arange(4000) / 1000), atol=1e-3)
    np.testing.assert_array_equal(slow.to_mne("source").times, table.time_s)
    with pytest.raises(InputError, match="Choose from: amplifier, source"):
        slow.to_mne(1000)
