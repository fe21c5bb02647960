"""The score, the compare command, and the figures that real recordings must reach."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support import degrees_between, scenario

from closedloop import InputError, estimators, recordings
from closedloop.analysis.rivals import morlet
from closedloop.analysis.scores import Scorer, onset_delay_s
from closedloop.core.values import Estimate, Recording
from closedloop.experiments import estimator_ranking

TIME = np.arange(2000) / 100

# File, selection, band, and the errors at 0 and 20 ms of a reference Wiener filter and of the best ecHT.
REAL = [
    ("cortex-beta/*.npy", {"sample_rate_hz": 1000}, (13, 21), (24.7, 36.4), (28.1, 40.0)),
    ("stn-beta/*.vhdr", {"channel": "LFP_RIGHT_1-LFP_RIGHT_2"}, (14, 22), (20.4, 30.7), (24.8, 34.1)),
    ("percept/*.json", {"stream": "LfpMontageTimeDomain/11"}, (20, 28), (24.1, 37.1), (28.7, 40.3)),
    ("phone-tremor/rest_left*", {"channel": "3", "start_s": 1}, (4, 8), (12.5, 15.3), (13.1, 16.2)),
]


def rhythm(time):
    return (2 + np.sin(2 * np.pi * 0.7 * time)) * np.exp(2j * np.pi * 6 * time)


@given(horizon_ms=st.integers(0, 50), lag_deg=st.integers(-170, 170))
def test_a_known_lag_is_scored_exactly_even_between_samples(horizon_ms, lag_deg):
    ahead = rhythm(TIME + horizon_ms / 1000) * np.exp(-1j * np.radians(lag_deg))
    limit = np.full(len(TIME), np.radians(45.5))
    estimate = Estimate(np.angle(ahead), 5 * np.abs(ahead), np.full(len(TIME), 6.0), limit, TIME > 0)
    scores = Scorer(rhythm(TIME), 100, (4, 9), 1000, horizon_ms / 1000).scores(estimate, rhythm(TIME))
    assert (scores["error_deg"], scores["bias_deg"]) == pytest.approx((abs(lag_deg), lag_deg), abs=0.05)
    assert (scores["amplitude_correlation"], scores["onset_delay_ms"]) == pytest.approx((1, 0), abs=1e-4)
    assert scores["coverage_percent"] == (100 if abs(lag_deg) <= 45 else 0)


def test_the_error_is_scored_above_the_median_amplitude_and_over_all_samples():
    true, unknown = rhythm(TIME), np.full(len(TIME), np.nan)
    lags_deg = 30 * (3 - np.abs(true))  # the weaker, the later
    estimate = Estimate(np.angle(true) - np.radians(lags_deg), np.abs(true), unknown, unknown, TIME > 0)
    scores = Scorer(true, 100, (4, 9), 900, 0).scores(estimate, true)  # on seven whole swings
    # A sine's upper half has a mean of 2/π.
    assert (scores["error_deg"], scores["error_all_deg"]) == pytest.approx((30 - 60 / np.pi, 30), abs=0.1)


@pytest.mark.parametrize("delay_s", [-0.05, 0.08])
def test_a_delayed_envelope_has_that_onset_delay(delay_s):
    true, unknown = rhythm(TIME), np.full(len(TIME), np.nan)
    estimate = Estimate(np.angle(true), np.abs(rhythm(TIME - delay_s)), unknown, unknown, TIME > 0)
    scores = Scorer(true, 100, (4, 9), 900, 0).scores(estimate, true)
    assert scores["onset_delay_ms"] == pytest.approx(1000 * delay_s)
    assert onset_delay_s(np.abs(rhythm(TIME - delay_s)), np.abs(rhythm(TIME)), 100) == pytest.approx(delay_s)


@pytest.mark.parametrize(("hz", "gain"), [(6, 1), (4, 0.5), (8, 0.5)])
def test_the_wavelet_shifts_no_phase_and_halves_the_edges_of_the_band(hz, gain):
    found = morlet(np.cos(2 * np.pi * hz * TIME), 100, (4, 8))
    np.testing.assert_allclose(found[200:-200], gain * np.exp(2j * np.pi * hz * TIME[200:-200]), atol=5e-3)


@pytest.mark.parametrize(("pattern", "selection", "band", "wiener", "echt"), REAL)
def test_real_recordings_reach_their_figures(shared, pattern, selection, band, wiener, echt):
    recording = recordings.read(next((shared / "recordings").glob(pattern)), **selection)
    samples, fs = recording.samples, recording.sample_rate_hz
    truth = signal.hilbert(
        signal.sosfiltfilt(signal.butter(2, band, "bandpass", fs=fs, output="sos"), samples)
    )
    scored = np.arange(len(samples) // 2, len(samples) - round(fs))
    for index, horizon in enumerate((0, 0.02)):
        later, found = truth[scored + round(horizon * fs)], {}
        for kind in estimators.KINDS:
            estimator = estimators.create(kind, fs, band, horizon)
            estimator.calibrate(samples[: scored[0]])
            out = estimator.process(samples)
            errors = np.abs(degrees_between(out.phase[scored], np.angle(later)))
            found[kind] = errors[np.abs(later) > np.median(np.abs(later))].mean()
            if estimators.KINDS[kind].gives_uncertainty:
                assert 0.85 <= np.mean(errors <= np.degrees(out.uncertainty[scored])) <= 0.95
        assert found["wiener"] <= 1.03 * wiener[index]
        assert found["wiener"] <= 1.01 * min(found.values())
        assert found["echt"] <= 1.15 * echt[index]


def test_compare_ranks_a_recording_and_writes_its_report(cli, tmp_path):
    samples = rhythm(TIME).real + np.random.default_rng(0).normal(size=len(TIME))
    samples[1500:1510] = np.nan
    np.save("a&b.npy", samples)
    done = cli("compare", "a&b.npy", "--fs", 100, "--latency-ms", 15, "--json")
    document = json.loads(done.out)
    errors = [row["error_deg"] for row in document["estimators"]]
    assert {row["kind"] for row in document["estimators"]} == set(estimators.KINDS)
    assert errors == sorted(errors)
    assert 0 < document["resolution_deg"] < errors[0] < 20
    assert sum(document["band_hz"]) / 2 == pytest.approx(6, abs=0.2)
    assert document == json.loads((tmp_path / "results/compare/comparison.json").read_text())
    assert "a&amp;b.npy" in (tmp_path / "results/compare/report.html").read_text(encoding="utf-8")


def noisy():
    return rhythm(TIME).real + np.random.default_rng(0).normal(size=len(TIME))


def compared(samples):
    return estimator_ranking.compare(
        estimator_ranking.ComparedSignal.of_recording(recordings.read(samples, sample_rate_hz=100), (4, 8))
    )


def test_a_dropout_filled_with_zeros_is_scored_as_a_gap():
    zeros, gap = (compared(np.where(np.abs(TIME - 14) < 1, filling, noisy())) for filling in (0, np.nan))
    assert zeros["scored_s"] == gap["scored_s"] < 7
    assert [row["error_deg"] for row in zeros["estimators"]] == [
        row["error_deg"] for row in gap["estimators"]
    ]


def test_a_ranking_on_little_of_the_second_half_says_so():
    samples = noisy()
    whole = compared(samples)
    assert (whole["scored_s"], whole["warnings"]) == (pytest.approx(9, abs=0.5), [])
    samples[1000:1500:20] = np.nan
    holed = compared(samples)
    assert holed["scored_s"] < 5
    assert f"only {holed['scored_s']:.3g} s of the second half's 10 s" in holed["warnings"][-1]


@pytest.mark.slow
def test_report_redraws_a_comparison_and_refuses_a_damaged_one(cli, tmp_path):
    np.save("wrist.npy", noisy())
    cli("compare", "wrist.npy", "--fs", 100, "--out", "ranked")
    page, stored = tmp_path / "ranked/report.html", tmp_path / "ranked/comparison.json"
    drawn = page.read_bytes()
    page.unlink()
    assert cli("report", "ranked").status == 0
    assert page.read_bytes() == drawn
    for text, cause in [
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"format": 1}', "damaged"),
        ('{"format": 2}', "newer"),
    ]:
        stored.write_text(text)
        done = cli("report", "ranked")
        assert done.status == 2
        assert cause in done.err
    assert page.read_bytes() == drawn


def test_a_scenario_is_scored_against_its_state_with_the_amplifiers_shift_undone():
    subject = estimator_ranking.ComparedSignal.of_scenario(
        scenario({"amplifier.sample_rate_hz": 200, "duration_s": 6})
    )
    document = estimator_ranking.compare(subject)
    assert np.degrees(subject.amplifier_shift) < -10
    assert document["true_phase"] == "state"
    assert document["estimators"][0]["error_deg"] < 0.5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["flat.npy", "--fs", 100], "flat"),
        (["flat.npy", "--fs", 100, "--band", 4, 8], "flat"),
        (["flat.npy", "--fs", 100, "--band", 40, 80], "Nyquist"),
        (["flat.npy", "--fs", 100, "--band", 4, 8, "--stop", 2.5], "longer signal"),
        (["flat.npy", "--fs", 100, "--band", 4, 8, "--latency-ms", -1], "--latency-ms must be from 0"),
        (["flat.npy", "--set", "seed=2"], "--set"),
        (["tremor-tracking", "--fs", 100], "is a scenario"),
        (["tremor-traking"], "Did you mean tremor-tracking"),
    ],
)
def test_compare_names_a_mistake_and_writes_nothing(cli, tmp_path, arguments, cause):
    np.save("flat.npy", np.ones(2000))
    done = cli("compare", *arguments)
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert not (tmp_path / "results").exists()


def test_an_oversized_recording_is_refused():
    with pytest.raises(InputError, match="--stop"):
        estimator_ranking.ComparedSignal.of_recording(
            Recording(np.zeros(estimator_ranking.MAX_SAMPLES + 1), 1000, "0")
        )
