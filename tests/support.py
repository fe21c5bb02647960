"""Small builders that many tests share."""

import numpy as np

from closedloop import Scenario
from closedloop.engine.tape import Tape, run_sham
from closedloop.experiments.running import run_plan
from closedloop.scenario.plan import Plan
from closedloop.studies.provenance import digest_of_source

# A steady, noiseless cosine of 20 Hz that starts at its peak.
TONE = {"kind": "bursty-beta", "frequency_sd_hz": 0, "burstiness": 0, "snr_db": 300}


def degrees_between(a, b):
    """a − b, given in radians, as degrees within ±180."""
    return np.degrees(np.angle(np.exp(1j * (np.asarray(a) - b))))


def scenario(values=None, /, **sections):
    """A short run on a steady tone, changed by whole sections and then by dotted keys.

    It makes no surrogate run, which takes longer than the run itself, unless `analysis.noise_null` is set.
    """
    defaults = {"duration_s": 4, "baseline_s": 1, "source": TONE, "estimator": {"band_hz": [16, 24]}}
    sections["analysis"] = {"noise_null": False} | sections.get("analysis", {})
    return Scenario.from_dict(defaults | sections).with_values(values or {})


_latest_sham = {}


def run_with_shared_sham(scenario):
    """As `closedloop.run`, but the last call's sham serves again if it can, as in a sweep."""

    def sham_of(plan, progress):
        key = digest_of_source(plan), plan.scenario.seed
        if key not in _latest_sham:
            _latest_sham.clear()
            _latest_sham[key] = run_sham(plan, progress)
        return _latest_sham[key]

    return run_plan(Plan.of(scenario), get_sham=sham_of)


def tape_of(source, duration_s, values=None):
    """A source on its own, not yet run."""
    return Tape(Plan.of(scenario(values, source=source, duration_s=duration_s, baseline_s=0)))


def played(source, duration_s, values=None):
    tape = tape_of(source, duration_s, values)
    tape.run_until(len(tape.signal))
    return tape
