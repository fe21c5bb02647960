"""The exported C: beside Python on recordings and over a day, on emulated boards, and in the loop."""

import math
import tempfile
from collections.abc import Iterator
from itertools import count, product
from pathlib import Path

import numpy as np

import closedloop
from benchmarks.harness import Row
from closedloop import Scenario
from closedloop.analysis.circular import wrapped
from closedloop.analysis.reference import hilbert_reference
from closedloop.firmware.budget import BOARDS
from closedloop.firmware.estimator_part import KINDS
from closedloop.scenario.plan import Plan
from tests.firmware.workbench import RECORDINGS, Export, closed_by, degrees_from, replay_of, step_costs

SHARED = Path(__file__).parents[2] / "shared"
DAY_RATE_HZ = 250
_numbers = count()


def export(scenario: Scenario, folder: Path) -> Export:
    return Export(scenario, folder / str(next(_numbers)), "CFLAGS=-O2")


def on_recordings(kind: str, folder: Path) -> Iterator[Row]:
    means = []
    for name in RECORDINGS:
        scenario = Scenario.from_dict(replay_of(name, SHARED)).with_values({"estimator.kind": kind})
        means.append(export(scenario, folder).differences(Plan.of(scenario).recording.samples)[0].mean())
    yield Row(f"{kind}: from Python, on the worst recording", 1000 * max(means), "m°", at_most=500)


def over_a_day(kind: str, folder: Path) -> Iterator[Row]:
    """Ten minutes of a fitted patient again and again, on an offset that drifts by 100 times its size."""
    values = {"estimator.kind": kind, "amplifier.sample_rate_hz": DAY_RATE_HZ, "link.packet_samples": 2}
    made = export(Scenario.load("patient-cortex", values), folder)
    free = {"duration_s": 600, "policy": {"kind": "none"}}
    signal = closedloop.run(made.frozen.plan.scenario.with_values(free)).traces.measured
    day = np.tile(signal, 144) + np.linspace(0, 100 * signal.std(), 144 * len(signal))
    (degrees, theirs, ours), hour = made.differences(day), 3600 * DAY_RATE_HZ
    first, last = 1000 * degrees[:hour].mean(), 1000 * degrees[-hour:].mean()
    yield Row(f"{kind}: from Python, in the first hour of a day", first, "m°")
    # `locking` is chaotic on this weak rhythm: rounding its input moves even Python's phase by degrees.
    yield Row(f"{kind}: in the last hour", last, "m°", at_most=math.inf if kind == "locking" else 500)
    truth = np.angle(hilbert_reference(day[-hour:], DAY_RATE_HZ, made.frozen.estimator.band))
    in_c, in_python = (
        np.degrees(np.nanmean(np.abs(wrapped(phase[-hour:] - truth)))) for phase in (theirs[:, 0], ours.phase)
    )
    yield Row(f"{kind}: Python from the Hilbert phase, in that hour", in_python, "°")
    yield Row(f"{kind}: C's error less Python's", in_c - in_python, "°", at_least=-0.5, at_most=0.5)


def on_the_board(label: str, values: dict, folder: Path) -> Iterator[Row]:
    made = export(Scenario.load("beta-bursting", values), folder)
    said = made.make("qemu-test", "size")
    text, data, zeroed = map(int, said.splitlines()[-1].split()[:3])
    yield Row(f"{label}: flash", (text + data) / 1000, "kB")
    yield Row(f"{label}: RAM", (data + zeroed) / 1000, "kB")
    for which, cost in zip(("mean", "most"), step_costs(said), strict=True):
        yield Row(f"{label}: {which} for a sample", cost, "instructions")
    for board in BOARDS:
        if made.firmware.metrics["boards"][0]["ram_bytes"] <= board.ram_bytes:
            ratios = np.divide(made.cost_on(board.processor), made.estimated_cost_on(board))
            yield Row(
                f"{label}: {board.processor}, over its estimate",
                ratios.max(),
                "×",
                at_least=0.75,
                at_most=1.25,
            )


def from_pin_to_pin(name: str, kind: str, folder: Path) -> Iterator[Row]:
    """A recorded tremor on the emulated Mega, whose clock wraps two seconds after the output comes on."""
    device = {"link": {"packet_samples": 1}, "controller.compute_ms": 5, "amplifier.sample_rate_hz": 100}
    values = device | {"estimator.kind": kind, "baseline_s": 15, "analysis.noise_null": False}
    made = export(Scenario.from_dict(replay_of(name, SHARED)).with_values(values), folder)
    simulated = closedloop.run(made.frozen.plan.scenario)
    triggers, counts, _ = made.on_mega(simulated.traces.measured, on_s=14.995, wrap_s=17)
    degrees, label = degrees_from(simulated.pulses.time_s, triggers.time_s), f"{name}, {kind}"
    yield Row(f"{label}: simulated pulses", len(simulated.pulses), "")
    yield Row(f"{label}: triggers", len(triggers), "")
    yield Row(f"{label}: late commands and lost samples", counts["late"] + counts["lost"], "", at_most=0)
    yield Row(f"{label}: triggers from the simulation, mean", degrees.mean(), "°", at_most=5)
    yield Row(f"{label}: triggers from the simulation, most", degrees.max(), "°")
    yield Row(f"{label}: slowest answer", counts["slowest_us"], "µs")


def in_the_loop(name: str, kind: str, folder: Path) -> Iterator[Row]:
    written = Scenario.load(name, {"estimator.kind": kind, "analysis.noise_null": False})
    made, link = export(written, folder), folder / "tty"
    made.make("controller", "controller.elf")
    frozen = made.frozen.plan.scenario
    results = {
        "as written": closedloop.run(written),
        "frozen": closedloop.run(frozen),
        "C on the host": closed_by(frozen, link, made.folder / "controller", link),
        "C in QEMU": closed_by(frozen, link, "make", "-C", made.folder, "qemu", f"PORT={link}"),
    }
    decibels = {label: each.metrics["suppression"]["band_power_db"] for label, each in results.items()}
    for label, value in decibels.items():
        near = {"at_least": decibels["frozen"] - 1, "at_most": decibels["frozen"] + 1}
        yield Row(f"{name}, {kind}: {label}", value, "dB", **(near if label.startswith("C") else {}))


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for kind in KINDS:
            if SHARED.is_dir():
                yield from on_recordings(kind, folder)
            yield from over_a_day(kind, folder)
            yield from on_the_board(kind, {"estimator.kind": kind}, folder)
        plain = {"estimator.kind": "wiener", "estimator.correct_drift": False}
        yield from on_the_board("wiener without drift", plain, folder)
        for scenario, kind in product(("beta-bursting", "patient-stn"), ("resonant", "wiener")):
            yield from in_the_loop(scenario, kind, folder)
        if SHARED.is_dir():
            for tremor, kind in product(("finger", "phone"), ("kalman", "resonant")):
                yield from from_pin_to_pin(tremor, kind, folder)
