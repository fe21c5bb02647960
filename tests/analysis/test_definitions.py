"""A run's numbers, worked out again from its traces and pulses as docs/results.md defines them."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import degrees_between, scenario

import closedloop
from closedloop import Scenario
from closedloop.analysis.circular import uniformity_p
from closedloop.analysis.jackknife import Jackknife

FS, BASELINE_S, SCORED_FROM_S, END_S = 1000, 4, 6, 46
SCORED = slice(SCORED_FROM_S * FS, None)


@pytest.fixture(scope="module")
def result():
    """Bursts of beta, with a time to settle and a long recharge phase."""
    values = {"duration_s": END_S, "baseline_s": BASELINE_S, "analysis.settle_s": SCORED_FROM_S - BASELINE_S}
    values |= {"analysis.noise_null": False, "amplifier": {"sample_rate_hz": FS, "anti_alias_hz": 0}}
    values |= {"stimulator": {"amplitude_ma": 1.5, "recharge_ratio": 4, "impedance_ohm": 800}}
    return closedloop.run(Scenario.load("beta-bursting", values))


@pytest.fixture(scope="module")
def aimed(result):
    return result.pulses.query(f"time_s >= {SCORED_FROM_S}")


def jackknifed(times_s, score, start_s=SCORED_FROM_S):
    """The 95% interval by Tukey's pseudovalues. `score` takes a mask of what is kept."""
    blocks = np.minimum(10 * (times_s - start_s) // (END_S - start_s), 9)
    whole = score(blocks >= 0)
    pseudovalues = [10 * whole - 9 * score(blocks != k) for k in range(10)]
    return stats.t.interval(0.95, 9, whole, stats.sem(pseudovalues))


def band_powers(result, start_s):
    """The run's and the sham's, at each moment from `start_s` on."""
    signals = np.array([result.traces.signal, result.traces.sham_signal])[:, start_s * FS :]
    count, (low, high) = signals.shape[1], result.metrics["rhythm"]["band_hz"]
    spectra = np.fft.fft(signals - signals.mean(axis=1, keepdims=True), 4 * count)
    hz = np.fft.fftfreq(4 * count, 1 / FS)
    return abs(np.fft.ifft(spectra * (low <= hz) * (hz < high))[:, :count]) ** 2


def test_the_dose_is_that_of_the_pulses_over_the_time_after_the_baseline(result):
    count, span_s = len(result.pulses), END_S - BASELINE_S
    energy_uj = count * 1e6 * 1.5e-3**2 * 800 * 60e-6
    recharge_uj = count * 1e6 * (1.5e-3 / 4) ** 2 * 800 * 4 * 60e-6
    cycle_s = 1 / result.metrics["rhythm"]["band_hz"][0]
    on_s = sum(min(b - a, cycle_s) for a, b in itertools.pairwise([*result.pulses.time_s, END_S]))
    assert result.metrics["stimulation"] == pytest.approx(
        {
            "pulses": count,
            "rate_hz": count / span_s,
            "time_on_percent": 100 * on_s / span_s,
            "charge_uc": count * 1e6 * 1.5e-3 * 60e-6,
            "energy_uj": energy_uj,
            "energy_with_recharge_uj": energy_uj + recharge_uj,
            "power_uw": energy_uj / span_s,
        }
    )


def test_a_lone_pulse_counts_as_on_for_one_cycle_of_the_bands_lower_edge():
    result = closedloop.run(scenario({"policy.kind": "probe"}, duration_s=11))
    gaps_s = np.diff(result.pulses.time_s, append=11)
    assert np.mean(gaps_s > 1 / 16) > 0.5
    assert result.metrics["stimulation"]["time_on_percent"] == pytest.approx(
        10 * gaps_s.clip(0, 1 / 16).sum()
    )


def test_targeting_is_that_of_the_pulses_after_the_time_to_settle(result, aimed):
    found, errors = result.metrics["targeting"], np.radians(aimed.error_deg.to_numpy())
    assert 0 < found["pulses"] == len(aimed) < len(result.pulses)
    assert found["mean_phase_deg"] == pytest.approx(stats.circmean(aimed.true_phase_deg, 360))
    for name, interval, score in (
        ("mean_abs_error_deg", "mean_abs_error_interval_deg", lambda x: np.degrees(abs(x)).mean()),
        ("mean_error_deg", "mean_error_interval_deg", lambda x: np.degrees(stats.circmean(x, np.pi, -np.pi))),
        ("within_30_deg", "within_30_deg_interval", lambda x: np.mean(abs(x) <= np.pi / 6)),
        ("plv", "plv_interval", lambda x: 1 - stats.circvar(x)),
    ):
        assert found[name] == pytest.approx(score(errors)), name
        expected = jackknifed(aimed.time_s.to_numpy(), lambda kept, score=score: score(errors[kept]))
        assert found[interval] == pytest.approx(expected), name


def test_pulses_are_grouped_by_their_amplitude_over_the_shams_median(result, aimed):
    relative = aimed.true_amplitude / np.median(result.traces.sham_amplitude[SCORED])
    groups = aimed.error_deg.abs().groupby(np.digitize(relative, [0.25, 0.5, 1]))
    found = result.metrics["targeting"]["by_amplitude"]
    assert [each["pulses"] for each in found] == groups.size().tolist()
    assert [each["mean_abs_error_deg"] for each in found] == pytest.approx(groups.mean().tolist())


def test_the_estimators_error_is_against_the_truth_at_its_horizon(result):
    traces, found = result.traces, result.metrics["estimation"]
    steps = np.arange(END_S * FS)
    later = np.interp(steps + traces.horizon_s * FS, steps, np.unwrap(traces.true_phase.astype(float)))
    lags_deg = degrees_between(later, traces.estimated_phase)[SCORED]
    lags_deg = lags_deg[np.isfinite(lags_deg)]
    assert found["horizon_ms"] == pytest.approx(1000 * traces.horizon_s)
    assert found["samples"] == pytest.approx(len(lags_deg), abs=found["horizon_ms"] + 1)
    assert found["mean_abs_error_deg"] == pytest.approx(abs(lags_deg).mean(), abs=0.2)
    assert found["mean_error_deg"] == pytest.approx(stats.circmean(lags_deg, 180, -180), abs=0.2)
    assert found["within_30_deg"] == pytest.approx(np.mean(abs(lags_deg) <= 30), abs=0.003)


@pytest.mark.parametrize(("name", "start_s"), [("band_power", SCORED_FROM_S), ("settled", 25)])
def test_decibels_are_those_of_the_band_over_their_own_time(result, name, start_s):
    (run, sham), found = band_powers(result, start_s), result.metrics["suppression"]

    def decibels(kept):
        return 10 * np.log10(sham[kept].sum() / run[kept].sum())

    assert found[f"{name}_db"] == pytest.approx(decibels(slice(None)), abs=0.02)
    expected = jackknifed(start_s + np.arange(len(run)) / FS, decibels, start_s)
    assert found[f"{name}_interval_db"] == pytest.approx(expected, abs=0.03)


def test_a_run_has_settled_when_ten_cycles_first_reach_nine_tenths_of_its_decibels():
    source = {"kind": "kuramoto", "oscillators": 500}
    result = closedloop.run(scenario({"stimulator.amplitude_ma": 1}, source=source, duration_s=15))
    run, sham = (np.convolve(each, np.ones(FS // 2), "same") for each in band_powers(result, 1))
    found = result.metrics["suppression"]
    assert found["settled_db"] > 10
    reached = np.argmax(10 * np.log10(sham / run) >= 0.9 * found["settled_db"])
    assert found["settling_s"] == pytest.approx(reached / FS, abs=0.07)


def test_the_fall_in_amplitude_has_its_interval(result):
    run, sham = (
        each[SCORED].astype(float) for each in (result.traces.true_amplitude, result.traces.sham_amplitude)
    )
    times_s = SCORED_FROM_S + np.arange(len(run)) / FS
    expected = jackknifed(times_s, lambda kept: 100 * (1 - run[kept].mean() / sham[kept].mean()))
    assert result.metrics["suppression"]["amplitude_interval_percent"] == pytest.approx(expected, abs=0.01)


def test_the_rhythm_is_described_as_it_is_without_pulses(result):
    sham, found = result.traces.sham_amplitude[SCORED], result.metrics["rhythm"]
    assert found["scored_s"] == [SCORED_FROM_S, END_S]
    assert (found["median_amplitude"], found["spread"]) == pytest.approx(
        (np.median(sham), stats.variation(sham)), rel=1e-4
    )


@pytest.mark.parametrize(("name", "trace"), [("run", "true_amplitude"), ("sham", "sham_amplitude")])
def test_bursts_are_stretches_of_over_100_ms_above_the_shams_upper_quartile(result, name, trace):
    threshold = np.percentile(result.traces.sham_amplitude[SCORED], 75)
    above = getattr(result.traces, trace)[SCORED] > threshold
    lengths_ms = [
        ms for is_above, run in itertools.groupby(above) if is_above and (ms := len(list(run))) > 100
    ]
    in_sham = itertools.groupby(result.traces.sham_amplitude[SCORED] > threshold)
    long_ms = np.percentile(
        [ms for is_above, run in in_sham if is_above and (ms := len(list(run))) > 100], 75
    )
    assert result.metrics["bursts"]["threshold"] == pytest.approx(threshold)
    assert result.metrics["bursts"][name] == pytest.approx(
        {
            "count": len(lengths_ms),
            "mean_duration_ms": np.mean(lengths_ms),
            "median_duration_ms": np.median(lengths_ms),
            "longest_ms": max(lengths_ms),
            "time_percent": 100 * sum(lengths_ms) / len(above),
            "long_time_percent": 100 * sum(ms for ms in lengths_ms if ms > long_ms) / len(above),
        }
    )


def test_each_stage_of_the_latency_has_its_own_mean_and_99th_percentile():
    link = {"packet_samples": 5, "latency_ms": 7, "jitter_ms": 0.5, "command_latency_ms": 2}
    loop = scenario({"controller.compute_ms": 1.5}, link=link, duration_s=41)
    found = closedloop.run(loop).metrics["latency"]
    means = {"amplifier": 0, "packet": 2, "link": 7, "compute": 1.5, "command": 2, "total": 12.5}
    assert {name: found[f"{name}_ms"] for name in means} == pytest.approx(means, abs=0.02)
    assert found["total_deg"] == pytest.approx(90, abs=0.2)  # a quarter of a cycle of 20 Hz
    tails = [found[f"{name}_p99_ms"] for name in ("link", "compute", "command")]
    assert tails == pytest.approx([stats.norm.ppf(0.99, 7, 0.5), 1.5, 2], abs=0.06)


@pytest.mark.parametrize("times_s", [[], [0.0], [0.2, 0.3, 3.0, 3.5, 7.9], [4.0, 9.5, 10.0]])
def test_a_block_sums_what_lies_in_it_and_an_empty_one_nothing(times_s):
    times_s = np.array(times_s)
    expected = np.histogram(times_s, np.arange(11), weights=1 + times_s)[0]
    np.testing.assert_allclose(Jackknife(0, 10, 20).sums(times_s, 1 + times_s), [expected])


def test_rayleighs_p_is_uniform_for_angles_with_no_direction():
    p_values = [uniformity_p(each) for each in np.random.default_rng(0).uniform(-np.pi, np.pi, (1000, 20))]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize(("cycles", "blocks"), [(24, None), (26, 5), (99, 5), (101, 10)])
def test_the_interval_of_a_mean_is_students_over_as_many_blocks_as_the_cycles_allow(cycles, blocks):
    values, jackknife = np.random.default_rng(0).normal(size=100), Jackknife(0, 10, cycles / 10)
    found = jackknife.interval("", jackknife.sums((np.arange(100) + 0.5) / 10, values, np.ones(100)))
    if blocks is None:
        assert found is None
    else:
        means = values.reshape(blocks, -1).mean(axis=1)
        assert found == pytest.approx(stats.ttest_1samp(means, 0).confidence_interval())
