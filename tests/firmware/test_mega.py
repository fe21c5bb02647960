"""The sketches, built with the Arduino core and run on an emulated Mega."""

import subprocess

import numpy as np
import pytest
from firmware.workbench import MEGA_TOOLS, degrees_from
from support import scenario

import closedloop
from closedloop import Scenario

pytestmark = pytest.mark.slow

TREMOR = {"source": {"kind": "harmonic-tremor", "frequency_hz": 5}, "estimator.band_hz": [3, 8]}
DEVICE = {"amplifier.sample_rate_hz": 100, "link.packet_samples": 1, "controller.compute_ms": 4}


@pytest.fixture(scope="module", autouse=True)
def tools(needs):
    needs(*MEGA_TOOLS)


@pytest.fixture(scope="module")
def tremor(exported, tmp_path_factory):
    """A replay of a noisy tremor that wanders, on an offset like gravity's, as `kalman` follows it."""
    generator, path = np.random.default_rng(1), tmp_path_factory.mktemp("tremor") / "tremor.npy"
    time_s = np.arange(2200) / 100
    phase = 2 * np.pi * np.cumsum(5.2 + 0.4 * np.sin(0.9 * time_s)) / 100
    rhythm = (1 + 0.4 * np.sin(1.3 * time_s)) * (np.cos(phase) + 0.2 * np.cos(3 * phase))
    np.save(path, 9.81 + 0.3 * rhythm + generator.normal(0, 0.03, len(phase)))
    source = {"kind": "replay", "path": str(path), "sample_rate_hz": 100}
    values = {"source": source, "estimator.kind": "kalman", "duration_s": 22, "baseline_s": 10}
    export = exported(scenario(TREMOR | DEVICE | values), "CFLAGS=-O2 -Werror")
    return export, closedloop.run(Scenario.load(export.folder))


def test_triggers_land_within_five_degrees_of_the_simulation_across_the_wrap_of_the_clock(tremor):
    export, simulated = tremor
    triggers, counts, said = export.on_mega(simulated.traces.measured, on_s=9.995, wrap_s=12)
    assert "The clock wrapped." in said
    assert "separate, isolated stimulator" in said
    assert len(triggers) == len(simulated.pulses.time_s) > 55
    assert degrees_from(simulated.pulses.time_s, triggers.time_s).max() < 5
    assert triggers.width_us.between(100, 500).all()
    assert [counts[key] for key in ("on", "late", "withheld", "lost", "clipped")] == [1, 0, 0, 0, 0]

    budget = export.firmware.metrics["boards"][0]
    assert (budget["board"], budget["fault"]) == ("Arduino Mega", "")
    assert budget["slowest_us"] == pytest.approx(counts["slowest_us"], rel=0.2)


def test_a_percept_train_has_the_simulated_pulses_and_levels(exported):
    policy = {"kind": "percept-single", "threshold": 0.1, "least_level": 0.2, "step_ma": 0.1, "ramp_up_s": 1}
    export = exported(scenario(TREMOR | DEVICE | {"policy": policy, "duration_s": 6, "baseline_s": 3}))
    simulated = closedloop.run(Scenario.load(export.folder))
    triggers, counts, _ = export.on_mega(simulated.traces.measured, on_s=2.995, wrap_s=4)
    assert len(triggers) == pytest.approx(len(simulated.pulses), abs=2)
    assert triggers.time_s.diff().mean() == pytest.approx(1 / 130, rel=1e-3)
    wanted = np.interp(triggers.time_s, simulated.pulses.time_s, simulated.pulses.amplitude_ma / 2)
    assert triggers.level.to_numpy() == pytest.approx(wanted, abs=0.06)  # a step is 0.05
    assert triggers.level.nunique() == 17
    assert counts["lost"] == counts["withheld"] == 0


def test_a_switch_that_is_closed_at_power_up_starts_nothing(tremor):
    export, simulated = tremor
    triggers, counts, _ = export.on_mega(simulated.traces.measured[:400], on_s=-1)
    assert triggers.empty
    assert counts["on"] == counts["commands"] == 0


def test_the_emulator_refuses_samples_that_no_pin_can_carry(tremor):
    with pytest.raises(AssertionError, match="not finite"):
        tremor[0].on_mega([0, np.nan, 0])


def test_resonant_fits_and_passes_its_self_test_where_an_int_has_16_bits(exported):
    export = exported(scenario(TREMOR | DEVICE))
    assert "architectures=avr," in (export.folder / "library.properties").read_text()
    assert "PASS" in export.make("mega-test")
    strict = ["avr-gcc", "-mmcu=atmega2560", "-std=gnu11", "-Wall", "-Wextra", "-Werror", "-fsyntax-only"]
    subprocess.run([*strict, *export.folder.glob("src/*.c")], check=True)
