"""beta-phase-locked (1,000 noisy oscillators, 1 kHz, packets of 10) beside its population in Brian2."""

from collections.abc import Iterator

import brian2 as b2
import numpy as np

import closedloop
from benchmarks.harness import Row, best_seconds
from closedloop.engine.assembly import build_simulation
from closedloop.scenario.plan import Plan

SCENARIO = closedloop.Scenario.load("beta-phase-locked")
BRIAN_S = 30  # long enough that the 0.2 s with which a Brian2 run starts is a small part


def brian_population() -> tuple[b2.Network, b2.NeuronGroup]:
    """The same equations and step, compiled by Brian2's Cython target, summing the mean field once."""
    b2.prefs.codegen.target = "cython"
    b2.defaultclock.dt = 1 * b2.ms
    source = SCENARIO.source
    cells = b2.NeuronGroup(
        source.oscillators,
        """
        dtheta/dt = omega + K * (Y * cos(theta) - X * sin(theta)) + sigma * xi : 1
        omega : Hz
        X : 1 (linked)
        Y : 1 (linked)
        """,
        method="euler",
        namespace={"K": source.coupling_per_s * b2.Hz, "sigma": (source.noise_per_s * b2.Hz) ** 0.5},
    )
    field = b2.NeuronGroup(1, "X : 1\nY : 1")
    cells.X, cells.Y = b2.linked_var(field, "X"), b2.linked_var(field, "Y")
    cells.omega = (
        2 * np.pi * np.random.default_rng(0).normal(source.frequency_hz, source.spread_hz, len(cells)) * b2.Hz
    )
    sums = b2.Synapses(
        cells,
        field,
        "X_post = cos(theta_pre) / N_pre : 1 (summed)\nY_post = sin(theta_pre) / N_pre : 1 (summed)",
    )
    sums.connect()
    return b2.Network(cells, field, sums), field


def measure() -> Iterator[Row]:
    network, field = brian_population()
    brian_s, loop_s, experiment_s = best_seconds(
        lambda: network.run(BRIAN_S * b2.second, namespace={}),
        lambda: build_simulation(Plan.of(SCENARIO)).run(lambda done: None),
        lambda: closedloop.run(SCENARIO),
    )
    brian, loop, experiment = (
        BRIAN_S / brian_s,
        SCENARIO.duration_s / loop_s,
        SCENARIO.duration_s / experiment_s,
    )
    yield Row("amplitude r in Brian2", float(np.hypot(field.X[0], field.Y[0])), "")
    yield Row("amplitude r in our sham", closedloop.run(SCENARIO).metrics["rhythm"]["median_amplitude"], "")
    yield Row("the population alone in Brian2", brian, "× real time")
    yield Row("the whole loop", loop, "× real time")
    yield Row("the whole loop, its sham and the analysis", experiment, "× real time")
    yield Row("speed-up of the whole loop", loop / brian, "×", at_least=15)
    yield Row("speed-up with sham and analysis", experiment / brian, "×")
