import numpy as np
import pytest
from scipy import stats
from support import TONE, run_with_shared_sham, scenario

from closedloop import estimators, policies, sources

BURSTY = {"kind": "bursty-beta", "snr_db": 30}


def run(values=None, /, **sections):
    return run_with_shared_sham(scenario(values, **sections))


@pytest.fixture
def recorded(tmp_path):
    """Runs a policy on 20 Hz under a given envelope, sampled at 1 kHz."""

    def replay(envelope, **policy):
        np.save(tmp_path / "x.npy", envelope * np.cos(2 * np.pi * 20 * np.arange(len(envelope)) / 1000))
        source = {"kind": "replay", "path": tmp_path / "x.npy", "sample_rate_hz": 1000}
        return run({"duration_s": None}, source=source, policy=policy)

    return replay


def test_continuous_stimulation_gives_the_textbook_dose():
    metrics = run({"stimulator.amplitude_ma": 3}, policy={"kind": "continuous"}, duration_s=21).metrics
    dose = metrics["stimulation"]
    assert (dose["rate_hz"], dose["power_uw"], dose["time_on_percent"]) == pytest.approx(
        (130, 70.2, 100), rel=1e-3
    )
    assert metrics["targeting"]["mean_abs_error_deg"] is None
    assert metrics["targeting"]["plv"] < 0.01


def test_a_train_outlasts_the_loss_of_many_commands():
    result = run({"link.command_loss": 0.3, "link.loss": 0.3}, policy={"kind": "continuous"}, duration_s=20)
    assert np.diff(result.pulses.time_s).max() == pytest.approx(1 / 130)


def test_a_train_runs_while_the_smoothed_amplitude_is_above_the_threshold(recorded):
    envelope = np.repeat([1.0, 3, 1], [3000, 2000, 2000])
    times_s = recorded(envelope, kind="amplitude-triggered", threshold=2, smoothing_ms=400).pulses.time_s
    lag_s = 0.2 + 2 / (0.3 * 2 * np.pi * 20)  # half the average, and the resonance's time constant
    assert (times_s.min(), times_s.max()) == pytest.approx((3 + lag_s, 5 + lag_s), abs=0.02)


@pytest.mark.parametrize("kind", ["amplitude-triggered", "phase-and-amplitude"])
@pytest.mark.parametrize("percentile", [25, 75])
def test_a_percentile_of_the_baseline_sets_the_share_of_time_on(kind, percentile):
    policy = {"kind": kind, "threshold_percentile": percentile}
    metrics = run(
        {"link.packet_samples": 25}, source=BURSTY, policy=policy, duration_s=200, baseline_s=100
    ).metrics
    assert metrics["stimulation"]["time_on_percent"] == pytest.approx(100 - percentile, abs=8)


@pytest.mark.parametrize("policy", [{"kind": "continuous"}, {}, {"compensate_delay": False}])
def test_a_gap_in_a_recording_is_unstimulated_unscored_and_counted(recorded, policy):
    result = recorded(np.repeat([1, np.nan, 1], [3000, 1000, 3000]), **policy)
    pulses = result.pulses
    assert not pulses.time_s.between(3.02, 4).any()
    assert not pulses.scored[pulses.time_s.between(2.76, 4.24)].any()
    assert pulses.scored[pulses.time_s.between(4.6, 6.7)].sum() >= 41
    assert result.metrics["accounting"]["faults"]["samples_in_gaps"] == 1000
    assert result.metrics["rhythm"]["true_phase"] == "hilbert"


def test_a_burst_is_scored_by_its_first_pulse():
    metrics = run({"stimulator.burst_pulses": 4}).metrics
    assert metrics["stimulation"]["pulses"] == pytest.approx(4 * metrics["targeting"]["pulses"], abs=3)
    assert metrics["targeting"]["mean_abs_error_deg"] < 0.1


@pytest.mark.parametrize("policy", policies.KINDS)
@pytest.mark.parametrize(
    "source",
    [kind for kind in sources.KINDS if kind not in ("replay", "responding-replay", "stn-gpe-spiking")],
)
@pytest.mark.slow
def test_every_policy_runs_on_every_source(policy, source):
    band = [3, 8] if source in ("harmonic-tremor", "wilson-cowan") else [15, 26]
    values = {"source": {"kind": source}, "policy.kind": policy, "estimator.band_hz": band}
    pulses = run(values, duration_s=14, baseline_s=5).pulses
    assert (len(pulses) == 0) == (policy == "none")
    assert (pulses.time_s >= 5).all()


@pytest.mark.parametrize("policy", policies.KINDS)
@pytest.mark.slow
def test_every_policy_runs_on_the_spiking_network(policy):
    # The run is brief, so waits are cut, and beta grows as the baseline ends to pass any threshold.
    source = {"kind": "stn-gpe-spiking", "target": "numpy", "step_ms": 0.5, "warm_up_s": 0, "severity": 0.3}
    source["drift"] = [{"time_s": 0.5, "severity": 0.3}, {"time_s": 0.55, "severity": 1}]
    waits = {"smoothing_ms": 50, "update_ms": 20, "onset_ms": 0, "mean_on_s": 0.05}
    waits = {key: value for key, value in waits.items() if key in policies.KINDS[policy].model_fields}
    pulses = run(source=source, policy={"kind": policy} | waits, duration_s=0.9, baseline_s=0.6).pulses
    assert (len(pulses) == 0) == (policy == "none")
    assert (pulses.time_s >= 0.6).all()


@pytest.mark.parametrize("kind", estimators.KINDS)
def test_every_estimator_closes_the_loop(kind):
    values = {"estimator.kind": kind, "link.latency_ms": 10, "source.burstiness": 0.2}
    assert (
        run(values, source=BURSTY, duration_s=20, baseline_s=10).metrics["targeting"]["mean_abs_error_deg"]
        < 30
    )


@pytest.mark.parametrize(("policy", "warned"), [({}, True), ({"threshold": 0.3}, False)])
def test_a_percentile_of_a_steady_rhythm_is_pointed_out(policy, warned):
    result = run(source={"kind": "kuramoto"}, policy={"kind": "phase-and-amplitude"} | policy)
    assert any("nearly steady" in warning for warning in result.metrics["warnings"]) == warned


@pytest.mark.parametrize("packet_samples", [1, 250])
def test_a_probe_gives_single_pulses_at_random_phases_whatever_the_signal(packet_samples):
    values = {"policy.kind": "probe", "link.packet_samples": packet_samples, "stimulator.burst_pulses": 3}
    tone, bursty = (run(values, source=each, duration_s=61).pulses for each in (TONE, BURSTY))
    assert tone.time_s.equals(bursty.time_s)
    assert len(tone) == pytest.approx(300, rel=0.15)
    assert stats.kstest(np.diff(tone.time_s), "expon", (0.04, 0.16)).pvalue > 0.01
    assert stats.kstest(tone.true_phase_deg / 360, "uniform").pvalue > 0.01
