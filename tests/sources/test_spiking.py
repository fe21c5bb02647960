"""The spiking STN-GPe network, on Brian2's NumPy target."""

from functools import cache

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp
from support import played, run_with_shared_sham, tape_of

from closedloop import Result, Scenario
from closedloop.analysis.suppression import band_power
from closedloop.core.values import Pulse
from closedloop.scenario.plan import Plan
from closedloop.sources import BrianSource
from closedloop.sources.brian_state import import_brian2
from closedloop.sources.stn_gpe_spiking import Circuit, _poisson_inputs

NETWORK = {"kind": "stn-gpe-spiking", "target": "numpy", "step_ms": 0.5, "warm_up_s": 0.2}


def short(**values):
    brief = {"source": NETWORK, "duration_s": 1.4, "baseline_s": 0.3, "analysis.settle_s": 0.3}
    return Scenario.load("spiking-phase-locked", brief | values)


@cache
def run(**values):
    return run_with_shared_sham(short(**values))


def decibels(**values):
    return run(**values).metrics["suppression"]["band_power_db"]


@pytest.mark.parametrize("values", [{"source.step_ms": 0.25, "seed": 2}, {}])
def test_the_sham_has_a_beta_peak_which_phase_locked_pulses_weaken(values):
    traces = run(**values).traces
    frequencies, density = signal.periodogram(traces.sham_signal, traces.step_rate_hz)
    assert frequencies[density.argmax()] == pytest.approx(17.5, abs=0.8)
    assert decibels(**values) > 2
    # In so short a run the envelope may differ from the true amplitude.
    assert all("the signal's envelope" in each for each in run(**values).metrics["warnings"])


def test_the_opposite_phase_strengthens_beta_and_a_train_weakens_it():
    assert decibels(**{"policy.target_phase_deg": 240}) < 0
    assert decibels(**{"policy.kind": "continuous"}) > 5


def test_spikes_are_stored_and_drawn(tmp_path):
    result = run()
    loaded = Result.load(result.save(tmp_path / "out")).traces
    for name in ("STN", "GPe"):
        np.testing.assert_array_equal(loaded.spikes[name], result.traces.spikes[name])
        np.testing.assert_array_equal(loaded.sham_spikes[name], result.traces.sham_spikes[name])
    assert "Spikes in the scored time" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_the_signal_is_the_conductance_that_the_gpes_rate_implies():
    traces = run().traces
    rate_hz = len(traces.sham_spikes["GPe"]) / 50 / 1.4
    area_ns_s = np.e * 0.8 * 0.010  # under an alpha function of peak J and time constant τ
    assert traces.sham_signal.mean() == pytest.approx(70 * rate_hz * area_ns_s, rel=0.12)


def test_beta_fades_as_the_severity_drifts_to_zero():
    drift = [{"time_s": 0.5, "severity": 1}, {"time_s": 0.7, "severity": 0}]
    diseased, _, healthy = played(NETWORK | {"drift": drift}, 1.5).signal.reshape(3, -1)
    assert band_power(healthy, 2000, (13, 30)) < band_power(diseased, 2000, (13, 30)) / 10


def test_more_charge_fires_more_cells_at_the_pulses_own_time():
    tape, charges_uc = tape_of(NETWORK | {"severity": 0}, 0.7), [-0.3, 0.03, 0.15, 0.6]
    times_s = [0.15, 0.3, 0.45, 0.6]
    for time_s, charge_uc in zip(times_s, charges_uc, strict=True):
        tape.stimulate(Pulse(round(time_s * 1e9) + 100_000, 1, charge_uc))
    tape.run_until(len(tape.signal))
    fired = [np.isclose(tape.spikes["STN"]["time_s"], time_s).sum() for time_s in times_s]
    assert 0 == fired[0] < fired[1] < fired[2] < fired[3]
    assert fired[3] > 40


def test_the_drive_is_the_same_poisson_process_at_any_step():
    totals = []
    for step_ms, steps in ((0.5, 2000), (0.2, 5000)):
        plan = Plan.of(short(**{"source.step_ms": step_ms}))
        inputs = _poisson_inputs(plan.scenario.source, plan.source_setup)
        totals.append(sum(next(inputs) for _ in range(steps)) / (np.e * 1e-9))
    np.testing.assert_allclose(*totals)
    assert (totals[0][:100].mean(), totals[0][100:].mean()) == pytest.approx((1800, 500), rel=0.08)


def test_one_spike_of_the_gpe_moves_its_targets_as_solve_ivp_says():
    plan, brian2 = Plan.of(short(**{"source.step_ms": 0.1})), import_brian2()
    with BrianSource.isolated(plan.source_setup):
        network = Circuit(plan.scenario.source, plan.source_setup).network
        cells, synapses = network["cells"], network["synapses"]
        network["drive"].active = False
        cells.v_ = np.where(np.arange(300) == 150, 0, -0.070)
        network.run(26.1 * brian2.ms, namespace={})  # the spike's own step, its delay and 20 ms
        sources, targets, v_mv = synapses.i[:], synapses.j[:], 1000 * cells.v_[:100]

    def slope(t, v):
        return (-10 * (v + 70) - 0.8 * t / 10 * np.exp(1 - t / 10) * (v + 80)) / 200

    exact_mv = solve_ivp(slope, (0, 20), [-70.0], rtol=1e-9).y[0, -1]
    reached = np.isin(np.arange(100), targets[sources == 150])
    np.testing.assert_allclose(v_mv + 70, np.where(reached, exact_mv + 70, 0), rtol=1e-3, atol=1e-9)
    np.testing.assert_array_equal(np.bincount(targets), np.repeat([70, 23 + 40], [100, 200]))
