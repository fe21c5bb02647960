"""What `export` says that a board must match, and whether it fits."""

import json

import pytest
from support import scenario

import closedloop
from closedloop.firmware import budget
from closedloop.firmware.exporting import Firmware

BURSTY = {"source": {"kind": "bursty-beta"}, "duration_s": 6, "baseline_s": 5, "device": "embedded"}
WIENER = BURSTY | {"estimator": {"kind": "wiener", "band_hz": [13, 23], "refit": False}}


def by_board(values):
    return {each["board"]: each for each in Firmware.of(scenario(values)).metrics["boards"]}


def test_the_readme_gives_the_rate_filters_range_and_deadline_of_the_device(tmp_path):
    folder = closedloop.export(scenario(BURSTY | {"amplifier.full_scale": 12.5}), tmp_path / "c")
    readme = (folder / "README.md").read_text(encoding="utf-8")
    for words in (
        "| 1000 Hz",
        "First-order, at 0.5 Hz",
        "order 2, at 400 Hz",
        "-12.5 at 0 V",
        "| 200 µs from",
    ):
        assert words in readme


def test_the_readme_gives_a_default_filter_and_the_sources_unit_as_text(tmp_path):
    values = {"source.unit": "µV`|<b>", "amplifier.sample_rate_hz": 250, "amplifier.anti_alias_hz": None}
    folder = closedloop.export(
        closedloop.Scenario.load(
            "patient-tremor-g2", values | {"estimator.kind": "resonant", "link.packet_samples": 1}
        ),
        tmp_path / "c",
    )
    readme = (folder / "README.md").read_text(encoding="utf-8")
    assert "order 2, at 100 Hz" in readme
    assert "| Unit | `µV???b?` |" in readme


@pytest.mark.slow
def test_wiener_is_too_slow_for_an_rp2040_and_each_remedy_works(tmp_path):
    boards = by_board(WIENER)
    assert [each["fault"] for each in boards.values()] == ["too little RAM", "too slow", "too slow", ""]
    assert boards["RP2040"]["cycles_needed"] > boards["RP2040"]["cycles_available"] == 133_000
    for name in ("RP2040", "Arduino Due"):
        changes = dict(each.split("=") for each in boards[name]["remedy"].split()[1::2])
        assert changes["estimator.kind"] == "kalman"
        changes["link.latency_ms"] = float(changes["link.latency_ms"])
        assert by_board(WIENER | changes)[name]["fault"] == ""
    folder = closedloop.export(scenario(WIENER), tmp_path / "c")
    assert "avr" not in (folder / "library.properties").read_text()


def test_a_deadline_that_no_board_meets_is_a_warning_with_its_remedy(cli):
    values = ("--set=device=ideal", "--set=link.latency_ms=0.005", "--set=duration_s=4", "--set=baseline_s=1")
    said = json.loads(cli("export", "beta-phase-locked", *values, "--json").out)
    assert said["warning_codes"] == ["fits-no-board"]
    assert "--set link.latency_ms=0.1," in said["warnings"][0]
    assert "STM32F405: fits." in cli("export", "beta-phase-locked", *values, "--set=link.latency_ms=0.1").out


@pytest.mark.slow
def test_the_estimated_instructions_are_near_the_emulated_ones_for_a_filter_that_they_were_not_fitted_to(
    exported, needs
):
    needs("arm-none-eabi-gcc", "qemu-system-arm")
    values = {"estimator": {"kind": "cfir", "band_hz": [16, 24], "window_cycles": 2}}
    export, rp2040 = exported(scenario(BURSTY | values)), budget.BOARDS[1]
    assert export.estimated_cost_on(rp2040) == pytest.approx(export.cost_on(rp2040.processor), rel=0.2)
