import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import scenario

import closedloop
from closedloop import InputError, Scenario
from closedloop.scenario import catalogue

MISTAKES = [
    ({"link.latncy_ms": 3}, "link.latncy_ms: unknown key. Did you mean latency_ms?"),
    ({"link.latncy_ms": None}, "link.latncy_ms: unknown key. Did you mean latency_ms?"),
    ({"description": "caf\udce9"}, "holds bytes that are not text"),
    ({"amplifier.mains_hz": 1020, "amplifier.mains_amplitude": 1}, "amplifier.mains_hz: the source's steps"),
    ({"polcy.kind": "none"}, "polcy: unknown key. Did you mean policy?"),
    ({"latency_ms": 20}, "latency_ms: unknown key. Did you mean link.latency_ms?"),
    ({"latency": None}, "latency: unknown key. Did you mean link.latency_ms?"),
    ({"oscillators": 9}, "Did you mean source.oscillators?"),
    ({"band_hz": [4, 8]}, "Did you mean estimator.band_hz or analysis.band_hz?"),
    ({"policy.amplitude_ma": 1}, "Did you mean stimulator.amplitude_ma?"),
    ({"source.seed": 1}, "source.seed: unknown key. Did you mean seed?"),
    ({"estimator": "echt", "estimator.band_hz": [4, 8]}, "Did you mean estimator.kind=echt?"),
    ({"source.kind": "kuramato"}, "source.kind: 'kuramato' is unknown. Did you mean kuramoto?"),
    ({"source.kind": ["x"]}, "source.kind: ['x'] is unknown"),
    ({"source.oscillators": "many"}, "source.oscillators: 'many' is not valid. Give a whole number."),
    ({"link.latency_ms": True}, "link.latency_ms: True is not valid. Give a number."),
    ({"link.latency_ms": float("nan")}, "link.latency_ms: nan is not valid. Give a finite number."),
    ({"link.loss": 5}, "link.loss: 5 is not valid. Give a value of at most 1."),
    ({"link": 3}, "link: 3 is not valid. Give a table of keys."),
    ({"seed.value": 3}, "seed.value: seed is a value, not a section."),
    ({"estimator.band_hz": [24, 16]}, "estimator.band_hz: [24.0, 16.0] is no band."),
    ({"estimator.band_hz": "beta"}, "estimator.band_hz: 'beta' is not valid."),
    ({"amplifier.sample_rate_hz": 40}, "estimator.band_hz: 24 Hz is not below the Nyquist frequency (20 Hz)"),
    ({"amplifier.adc_bits": 12}, "amplifier.adc_bits: bits need a range"),
    ({"stimulator.pulse_width_us": 2000}, "Give 0.9 mA or less, or a shorter stimulator.pulse_width_us."),
    ({"estimator.kind": "locking", "policy.kind": "amplitude-triggered"}, '"locking" gives no amplitude'),
    ({"policy.kind": "phase-and-amplitude", "baseline_s": 0}, "baseline_s: the policy takes its threshold"),
    ({"policy.kind": "amplitude-triggered", "baseline_s": 0.5}, "baseline_s: the baseline gave"),
    ({"policy": {"kind": "amplitude-triggered", "threshold": 1, "threshold_percentile": 5}}, "is given too"),
    ({"policy.kind": "continuous", "policy.rate_hz": 300}, "policy.rate_hz: stimulator.max_rate_hz"),
    ({"controller.compute_ms": 11}, "controller.compute_ms: a packet comes every 10 ms"),
    ({"source.coupling_per_s": 500}, "source.step_ms: 1 ms is too long for a coupling"),
    ({"duration_s": 10}, "duration_s: 10 s leaves under 2 cycles to score"),
    ({"duration_s": 1e6}, "the limit is 30,000,000. Give 30000 s or less"),
    ({"duration_s": 3000, "source.oscillators": 10**6}, "source.oscillators: 1,000,000 of them need 3e+12"),
    ({"format": 2, "novelty": 1}, "format: 2 is newer than this release reads"),
]


@pytest.mark.parametrize(("values", "message"), MISTAKES)
def test_a_mistake_is_named_with_its_remedy(values, message):
    with pytest.raises(InputError, match=re.escape(message)):
        closedloop.run(Scenario.load("beta-phase-locked", values))


@pytest.mark.parametrize("name", catalogue.shipped())
def test_a_scenario_survives_being_written_out(name):
    loaded = Scenario.load(name)
    assert Scenario.from_dict(tomllib.loads(loaded.to_toml())).model_dump() == loaded.model_dump()


@given(description=st.text(), seed=st.integers(0, 2**63 - 1), latency_ms=st.floats(0, 1000))
def test_text_seeds_and_numbers_are_written_exactly(description, seed, latency_ms):
    written = tomllib.loads(
        scenario({"link.latency_ms": latency_ms}, description=description, seed=seed).to_toml()
    )
    assert (written["description"], written["seed"], written["link"]["latency_ms"]) == (
        description,
        seed,
        latency_ms,
    )


def test_a_change_of_kind_keeps_the_keys_that_both_kinds_have():
    original = Scenario.load("beta-phase-and-amplitude")
    policy = original.with_values({"policy.rate_hz": 90, "policy.kind": "amplitude-triggered"}).policy
    assert (policy.threshold, policy.rate_hz, policy.smoothing_ms) == (0.2, 90, 400)
    assert original.policy.kind == "phase-and-amplitude"


def test_a_yoked_control_can_be_given_another_donor():
    values = {"policy.kind": "yoked", "policy.donor.kind": "continuous", "policy.donor.rate_hz": 90}
    assert Scenario.load("beta-phase-locked", values).policy.donor == {"kind": "continuous", "rate_hz": 90}


def test_numpy_values_are_taken_as_plain_ones():
    changed = Scenario().with_values({"seed": np.int64(4), "estimator.band_hz": np.array([4, 8])})
    assert (changed.seed, changed.estimator.band_hz) == (4, (4, 8))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_opens_as_windows_editors_save_it(tmp_path, encoding, caplog):
    (tmp_path / "s.toml").write_bytes('description = "60 µs"\r\nseed = 7\r\n'.encode(encoding))
    loaded = Scenario.load(tmp_path / "s.toml")
    assert (loaded.description, loaded.seed) == ("60 µs", 7)
    assert ("is not UTF-8" in caplog.text) == (encoding == "cp1252")


def test_a_recording_is_found_beside_its_scenario(tmp_path):
    (tmp_path / "s.toml").write_text('[source]\nkind = "replay"\npath = "x.npy"\n')
    assert Scenario.load(tmp_path / "s.toml").source.path == str(tmp_path / "x.npy")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("seed = ", "not valid TOML"), ("# nothing\n", "no keys"), ("#" * 3_000_001, "too large")],
    ids=["broken", "empty", "huge"],
)
def test_a_file_that_is_no_scenario_is_refused(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        Scenario.load(tmp_path / "s.toml")
