"""The command and its folder."""

import json
import re
import subprocess

import numpy as np
import pytest
from firmware.workbench import SANITISED
from hypothesis import given
from hypothesis import strategies as st
from support import scenario

import closedloop
from closedloop import InputError, Scenario
from closedloop.firmware.header import quoted

HOSTILE = '*/ #error "out" /* ??/\n``` <script> \\\n\u202e {{ 1/0 }} $(touch x) \\'


def test_the_command_writes_a_folder_whose_scenario_is_the_frozen_loop(cli, tmp_path):
    values = {"policy.kind": "phase-and-amplitude", "estimator.kind": "wiener", "duration_s": 30}
    done = cli("export", "beta-bursting", "--json", *(f"--set={k}={v}" for k, v in values.items()))
    said = json.loads(done.out)
    folder, written = tmp_path / said["folder"], Scenario.load("beta-bursting", values)
    frozen = Scenario.load(folder)
    assert (frozen.estimator.refit, frozen.policy.threshold_percentile) == (False, None)
    assert f"{frozen.policy.threshold:.4g}" in said["frozen"][1]
    assert said["frozen"][1] in (folder / "README.md").read_text(encoding="utf-8")

    unfitting, as_frozen = (
        closedloop.run(each) for each in (written.with_values({"estimator.refit": False}), frozen)
    )
    assert np.array_equal(unfitting.pulses.time_s, as_frozen.pulses.time_s), (
        "the threshold is the percentile's"
    )
    for key, result in (("frozen", as_frozen), ("as_written", closedloop.run(written))):
        assert said["freezing"][key] == pytest.approx(result.metrics["suppression"]["band_power_db"])


def test_the_function_returns_the_folder_and_replaces_nothing(tmp_path):
    folder = closedloop.export("beta-phase-locked", tmp_path / "c")
    assert not list(folder.glob("src/cl_kalman.*"))
    with pytest.raises(InputError, match="already exists"):
        closedloop.export("beta-bursting", folder)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ("estimator.kind=echt", r'"echt".*patented \(US 10,448,883\)'),
        ("estimator.kind=ar", '"ar" cannot be exported'),
        ("policy.kind=pi", '"pi" cannot be exported'),
        ("policy.kind=yoked", '"yoked" cannot be exported'),
        (
            "policy.kind=percept-dual policy.detector=band-power",
            '"band-power" cannot be exported.*"amplitude"',
        ),
        ("cleaning.kind=template", '"template" cannot be exported'),
        ("policy.kind=phase-locked-bursts policy.search_phases=4", "policy.search_phases"),
        ("policy.kind=phase-locked-bursts stimulator.burst_rate_hz=900", "refractory"),
        ("policy.uncertainty_percentile=25 policy.uncertainty_window_s=5", "policy.uncertainty_window_s"),
        (
            "policy.kind=amplitude-triggered policy.threshold=1 policy.smoothing_ms=6e4 device=research-usb "
            "baseline_s=0.5 duration_s=1",
            "the limit is 1,048,576",
        ),
    ],
)
def test_what_has_no_c_form_is_refused_by_name_and_leaves_nothing(cli, tmp_path, changes, named):
    done = cli("export", "beta-phase-locked", *(f"--set={each}" for each in changes.split()))
    assert done.status == 2
    assert re.search(named, " ".join(done.err.split()))
    assert not list(tmp_path.iterdir())


def test_a_signal_too_small_for_single_precision_is_refused(tmp_path):
    np.save(tmp_path / "tiny.npy", 1e-20 * np.cos(np.arange(5000) / 8))
    source = {"kind": "replay", "path": str(tmp_path / "tiny.npy"), "sample_rate_hz": 1000}
    with pytest.raises(InputError, match="change its unit"):
        closedloop.export(scenario(source=source), tmp_path / "c")


@pytest.mark.parametrize(
    ("compiler", "values"),
    [
        ("gcc", {"estimator.kind": "kalman", "policy.uncertainty_limit_deg": 60}),
        ("clang", {"estimator.kind": "locking", "policy.compensate_delay": False, "baseline_s": 0}),
        ("clang", {"estimator.kind": "nonresonant", "policy": {"kind": "dual-threshold"}, "baseline_s": 3}),
        ("clang", {"estimator.kind": "cfir", "policy": {"kind": "continuous"}}),
        ("clang", {"estimator.kind": "resonant", "policy": {"kind": "phase-and-amplitude"}}),
    ],
)
@pytest.mark.slow
def test_it_builds_without_warnings_whatever_the_description_says(exported, needs, compiler, values):
    needs(compiler)
    values |= {"description": HOSTILE, "source": {"kind": "bursty-beta"}}
    export = exported(scenario(values), f"CC={compiler}", f"CFLAGS={SANITISED}")
    assert "PASS" in export.make("controller", "test")
    assert (export.folder / "README.md").read_text(encoding="utf-8").count("```") == 4


@given(st.text('*/?`\\\n\r"aµ\u2028'))
def test_quoted_text_cannot_leave_its_comment_and_loses_nothing(text):
    line = quoted(text)
    assert line.isascii()
    assert not re.search(r"\*|\?\?|`|\n|\r", line)
    assert json.loads(line) == text


@pytest.mark.parametrize(
    ("name", "value", "verdict"),
    [("TARGET_DEG", "170.0f", "commands differ"), ("DETREND_SAMPLES", "90", "estimates differ")],
)
def test_the_self_test_fails_on_a_changed_constant(exported, name, value, verdict):
    export = exported(scenario())
    config = export.folder / "src/cl_config.h"
    config.write_text(re.sub(rf"(#define CL_{name}) \S+", rf"\1 {value}", config.read_text()))
    with pytest.raises(AssertionError, match=rf"(?s){verdict}.*FAIL"):
        export.make("test")


def test_fast_math_is_refused_since_it_would_remove_the_tests_for_nan(exported):
    source = exported(scenario()).folder / "src/closedloop.c"
    done = subprocess.run(["cc", "-ffast-math", "-fsyntax-only", source], capture_output=True, text=True)
    assert "Compile without -ffast-math" in done.stderr
