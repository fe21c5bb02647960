"""A replay that responds."""

from functools import cache

import numpy as np
import pytest
from support import played

import closedloop
from closedloop import InputError, Result, Scenario

FS = 1000
# A patient that is known exactly, so that its own signal can stand for a recording.
KNOWN = Scenario.from_dict(
    {
        "source": {
            "kind": "fitted",
            "growth_per_s": 2,
            "saturation_per_s": 3,
            "noise_per_s": 2,
            "shear_hz": 0.3,
            "background_hz": [2, 500],
            "background_db": [-25, -45],
            "pulse": {"size_per_uc": 0.6},
        },
    }
)
LOOP = {"link.packet_samples": 5, "baseline_s": 10, "analysis.noise_null": False}


@cache
def recording():
    samples = 5 + played(KNOWN.source.model_dump(), 60).signal
    samples[25_000:25_400] = np.nan
    return samples


def responding(samples, values=None, patient=KNOWN):
    values = LOOP | (values or {})
    return closedloop.replay(samples, fs=FS, band=(16, 24), respond=True, patient=patient, values=values)


def decibels(result):
    return result.metrics["suppression"]["band_power_db"]


def test_the_sham_is_the_recording_and_so_is_a_run_without_pulses():
    silent, pulsed = responding(recording(), {"policy.kind": "none"}), responding(recording())
    for series in (silent.traces.signal, silent.traces.measured, pulsed.traces.sham_signal):
        np.testing.assert_array_equal(series, recording())
    np.testing.assert_array_equal(np.isnan(pulsed.traces.signal), np.isnan(recording()))
    assert decibels(silent) == 0


@pytest.mark.parametrize(
    "values", [{}, {"policy.target_phase_deg": 0}, {"policy.kind": "continuous", "analysis.settle_s": 1}]
)
def test_a_patients_own_signal_responds_as_the_patient_does(values):
    replayed = responding(recording(), values)
    free = closedloop.run(replayed.scenario.with_values({"source": KNOWN.source.model_dump()}))
    assert abs(decibels(free)) > 1
    assert decibels(replayed) == pytest.approx(decibels(free), rel=0.15)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_nothing_of_the_future_reaches_the_controller():
    altered = recording()[:30_000].copy()
    altered[20_000:] *= -3
    one, other = (responding(each, patient=None) for each in (recording()[:30_000], altered))
    assert one.scenario.source.patient == other.scenario.source.patient
    np.testing.assert_array_equal(one.traces.measured[:20_000], other.traces.measured[:20_000])
    assert not np.array_equal(one.traces.measured[:20_000], recording()[:20_000])


@pytest.mark.usefixtures("blank_figures")
def test_a_saved_response_runs_and_sweeps_again_from_its_folder(tmp_path):
    result = responding(recording()[:20_000], {"source.patient.pulse.size_per_uc": 1.2})
    stored = Result.load(result.save(tmp_path / "out"))
    assert stored.scenario.source.patient.pulse.size_per_uc == 1.2
    table = closedloop.sweep(tmp_path / "out", {"policy.target_phase_deg": [180, 0]}, seeds=1, workers=1)
    assert table["suppression.band_power_db"][0] == pytest.approx(decibels(result))
    assert table["suppression.band_power_db"][1] < 0


@pytest.mark.parametrize(
    ("path", "fs"), [("cortex-beta/exampledata.npy", 1000), ("finger-tremor/g2_dbs-off.npy", 100)]
)
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.slow
def test_real_rhythms_are_weakened_at_one_phase_and_strengthened_opposite(shared, cli, path, fs):
    done = cli("replay", shared / "recordings" / path, "--fs", fs, "--respond", "--out", "trough")
    assert "single pulses was not measured" in done.out
    trough = Result.load("trough")
    peak = closedloop.run(trough.scenario.with_values({"policy.target_phase_deg": 0}))
    assert decibels(peak) < -0.3 < 0.3 < decibels(trough)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"patient": KNOWN}, "Add --respond"),
        ({"respond": True, "patient": "beta-bursting"}, "has no fitted source"),
        ({"respond": True, "patient": "patient-stn"}, "fitted to this channel"),
        ({"respond": True, "values": {"baseline_s": 3}}, "Raise baseline_s"),
    ],
)
def test_a_replay_that_cannot_respond_says_why(options, message):
    with pytest.raises(InputError, match=message):
        closedloop.replay(recording(), fs=FS, band=(16, 24), **options)
