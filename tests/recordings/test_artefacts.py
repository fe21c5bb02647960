"""The check of signal quality names what is not the rhythm, and removes what it can."""

import numpy as np
import pytest
from recordings import percept_reports
from recordings.signals import heartbeat, line, rhythm, times, train, tremor
from scipy import signal
from support import played

import closedloop
from closedloop.core.values import Recording
from closedloop.recordings import read
from closedloop.recordings.artefacts.cautions import as_recorded
from closedloop.recordings.artefacts.check import check_signal_quality
from closedloop.recordings.artefacts.lines import explanation

BETA = rhythm()


def checked(samples, fs=250, **options):
    return check_signal_quality(Recording(samples, fs, "lfp", "µV"), **options)


def codes(samples, fs=250):
    return [each.code for each in as_recorded(checked(samples, fs)[0], None)]


@pytest.mark.parametrize("seed", range(3))
def test_beta_alpha_and_a_steady_tremor_draw_no_alarm(seed):
    assert codes(rhythm(seed=seed)) == codes(rhythm(10, 0.8, 15, seed=seed)) == []
    assert codes(tremor(seed=seed), 100) == codes(tremor(20, hz=9, seed=seed), 100) == []


@pytest.mark.parametrize("oscillators", [100, 1000])
def test_a_population_in_step_is_not_called_a_line(oscillators):
    samples = played({"kind": "kuramoto", "oscillators": oscillators}, 15).signal
    check, cleaned = checked(samples, 1000)
    assert (check.lines, round(check.peak.frequency_hz)) == ((), 20)
    np.testing.assert_array_equal(cleaned, samples)


def test_a_sinusoid_in_white_noise_stays_the_rhythm_with_a_warning():
    samples = line(20) + np.random.default_rng(0).standard_normal(15_000)
    assert codes(samples) == ["test-signal"]
    assert checked(samples)[0].peak.frequency_hz == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("lost", [0, 3])
def test_a_heartbeat_is_taken_out_even_between_dropouts(lost):
    samples = BETA + 60 * heartbeat()
    samples[np.arange(len(samples)) % 250 < lost] = np.nan
    check, cleaned = checked(samples)
    assert check.heartbeat.rate_bpm == pytest.approx(66, abs=1.5)
    assert np.nanstd(cleaned - BETA) < 0.25 * np.nanstd(samples - BETA)


def test_a_heartbeat_is_told_from_the_artefacts_of_slow_pulses():
    pulses_s, spikes = np.arange(1, 59, 0.8), np.zeros(15_000)
    spikes[np.round(pulses_s * 250).astype(int) + 1] = 500
    assert not checked(BETA + spikes, pulses_s=pulses_s)[0].heartbeat
    check, cleaned = checked(BETA + spikes + 60 * heartbeat(), pulses_s=pulses_s)
    assert check.heartbeat.rate_bpm == pytest.approx(66, abs=1.5)
    assert np.std(cleaned - BETA - spikes) < 0.4 * np.std(60 * heartbeat())


@pytest.mark.parametrize(
    ("fs", "hz", "size", "cause"),
    [
        (250, 20, 4, "4 × 130 Hz"),
        (250, 10.01, 3, "2 × 130 Hz"),
        (250, 31.25, 1.5, "125/4 Hz"),
        (250, 17.3, 300, ""),
        (100, 40, 2, "mains at 60 Hz"),
        (1000, 50, 40, "mains at 50 Hz"),
    ],
)
def test_a_line_is_explained_and_removed_and_the_rhythm_is_kept(fs, hz, size, cause):
    clean = rhythm(fs=fs)
    check, cleaned = checked(clean + size * line(hz, fs=fs), fs)
    (found,) = check.lines
    assert (found.frequency_hz, found.amplitude) == (
        pytest.approx(hz, abs=0.01),
        pytest.approx(size, rel=0.2),
    )
    assert cause in explanation(found, fs, None)
    assert check.peak.frequency_hz == pytest.approx(17, abs=0.5)
    assert np.std(cleaned - clean) < 0.2 * clean.std()


def test_a_line_whose_size_steps_is_followed():
    added = np.where(times() < 30, 3, 12) * line(20)
    assert np.std(checked(BETA + added)[1] - BETA) < 0.25 * added.std()


@pytest.mark.parametrize(("fs", "rate_hz"), [(1000, 130), (1000, 180), (2048, 150), (422, 145), (4000, 80)])
def test_a_train_is_found_with_its_rate_and_its_time(fs, rate_hz):
    samples = rhythm(duration_s=30, fs=fs) + 20 * train(rate_hz, 30, fs) * (times(30, fs) >= 12)
    found = checked(samples, fs)[0].train
    assert found.rate_hz == pytest.approx(rate_hz, abs=0.1)
    assert np.flatnonzero(found.is_on).tolist() == list(range(12, 30))


@pytest.mark.parametrize("mains_hz", [50, 59.96])
@pytest.mark.parametrize("is_notched", [False, True])
def test_the_harmonics_of_the_mains_are_no_train(mains_hz, is_notched):
    hum = train(mains_hz, 20) - is_notched * line(mains_hz, 20, 1000)
    assert not checked(rhythm(duration_s=20, fs=1000) + 50 * hum, 1000)[0].train


def test_jolts_and_absences_are_timed_as_start_and_stop_count():
    jolts = sum(150 * np.exp(-(((times() - at_s) / 0.1) ** 2)) for at_s in (20, 41))
    check, _ = check_signal_quality(read(BETA + jolts, sample_rate_hz=250, start_s=10))
    np.testing.assert_allclose(check.jolts_s, [20, 41], atol=0.3)
    fading = tremor() * (np.abs(times(fs=100) - 40) > 10) + rhythm(size=0, fs=100) / 5
    check, _ = check_signal_quality(read(fading, sample_rate_hz=100, start_s=10))
    np.testing.assert_allclose(check.absences_s, [[30, 50]], atol=1)


def test_a_second_peak_is_named_and_a_harmonic_is_not():
    found = closedloop.inspect(rhythm(14.5, 2) + rhythm(25, 2, 4, seed=1), fs=250).metrics
    assert found["warning_codes"] == ["second-peak"]
    assert found["streams"][0]["channels"][0]["second_peak_hz"] == pytest.approx(25, abs=0.5)
    assert codes(rhythm(12, 1) + rhythm(24, 2, 4, seed=1)) == []


def test_inspect_recommends_the_rhythm_and_no_artefact():
    background = rhythm(size=0, seed=2)
    found = closedloop.inspect(
        np.array([background + 80 * heartbeat(), background + 9 * line(20), BETA]), fs=250
    )
    assert (found.metrics["channel"], round(found.metrics["peak_hz"])) == ("2", 17)
    heart, steady, _ = found.metrics["streams"][0]["channels"]
    assert (heart["peak_hz"], steady["peak_hz"]) == (None, None)
    assert (round(heart["heart_rate_bpm"]), round(steady["lines"][0]["frequency_hz"])) == (66, 20)
    labels = [each.get_text() for each in found.plot("channels").legends[0].get_texts()]
    assert {"Heartbeat", "Steady line"} <= set(labels)


@pytest.mark.slow
def test_replay_and_compare_warn_of_a_line():
    samples = rhythm(duration_s=20) + 6 * line(20, 20)
    replayed = closedloop.replay(samples, fs=250, values={"analysis.noise_null": False})
    for found in (replayed, closedloop.compare(samples, fs=250)):
        assert "steady-line" in found.metrics["warning_codes"]


@pytest.mark.parametrize(("hz", "is_warned"), [(20, True), (40, False)])
def test_an_implants_record_warns_of_a_line_in_its_sensed_band(tmp_path, hz, is_warned):
    streamed = percept_reports.stream(BETA + 5 * line(hz), 2.0, rate_hz=130)
    path = percept_reports.write_report(tmp_path / "a.json", streams=[streamed])
    cautions = closedloop.inspect(path)._implant.records[0].cautions
    assert any(code == "steady-line" and "4 × 130 Hz" in text for code, text in cautions) == is_warned


@pytest.mark.parametrize(
    ("pattern", "options"),
    [
        ("cortex-beta/*.npy", {"sample_rate_hz": 1000}),
        ("eeg-alpha/*.npy", {"sample_rate_hz": 500}),
        ("finger-tremor/*off*.npy", {"sample_rate_hz": 100}),
        ("stn-beta/*.vhdr", {"channel": "LFP_RIGHT_1-LFP_RIGHT_2"}),
        ("percept/*.json", {"stream": "LfpMontageTimeDomain/11"}),
    ],
)
def test_clean_real_recordings_draw_no_alarm(shared, pattern, options):
    checks = [
        check_signal_quality(read(each, **options))[0] for each in (shared / "recordings").glob(pattern)
    ]
    assert checks
    assert [as_recorded(each, None) for each in checks] == [[]] * len(checks)


def test_a_fast_recording_with_a_gap_is_inspected_at_a_lower_rate():
    samples = signal.resample_poly(rhythm(duration_s=20) + 6 * line(20, 20), 120, 1)
    samples[300_000:303_000] = np.nan
    (channel,) = closedloop.inspect(samples, fs=30_000).metrics["streams"][0]["channels"]
    assert (round(channel["peak_hz"]), round(channel["lines"][0]["frequency_hz"], 1)) == (17, 20)
