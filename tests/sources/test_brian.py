"""The adapter for Brian2 networks, on the NumPy target unless a test is about compiled code."""

import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import scenario

import closedloop
from closedloop import InputError
from closedloop.core.randomness import Streams
from closedloop.core.values import Pulse
from closedloop.sources import BrianSource, brian_state
from closedloop.sources.base import SourceSetup
from closedloop.sources.brian_state import Randomness, import_brian2

brian2 = import_brian2()
legacy_random = np.random.mtrand._rand
EXAMPLES = Path(__file__).parents[2] / "examples"
OWN = {"kind": "own_network:Interneurons", "folder": str(EXAMPLES)}


@pytest.fixture(autouse=True)
def numpy_target():
    brian2.prefs.codegen.target = "numpy"
    yield
    brian2.prefs.codegen.target = "auto"


def source_of(equation, read=None, *, rate_hz=1000, dt_ms=0.1, seed=1, log=None, **options):
    """One cell, whose v a pulse raises by its charge."""
    setup = SourceSetup(rate_hz, 40, Streams(seed))
    with BrianSource.isolated(setup):
        brian2.defaultclock.dt = dt_ms * brian2.ms
        cell = brian2.NeuronGroup(1, equation, method="euler")
        v = cell.variables["v"].get_value()

        def apply(pulse):
            v[0] += pulse.charge_uc
            if log is not None:
                log.append(cell.t_[:])

        return BrianSource(setup, brian2.Network(cell), read or v.item, apply, **options)


CLOCK, WALK = "dv/dt = 1/ms : 1", "dv/dt = xi/sqrt(ms) : 1"


@pytest.mark.parametrize(("rate_hz", "dt_ms"), [(1000, 0.1), (1009.7, 0.3), (30_000, 0.1)])
def test_samples_and_pulses_take_the_networks_nearest_step(rate_hz, dt_ms):
    times_s = []
    source = source_of(CLOCK, rate_hz=rate_hz, dt_ms=dt_ms, log=times_s, warm_up_s=0.003)
    before = source.advance(21)[0]
    source.stimulate(Pulse(0, 1, 100), 0.68 / rate_hz)
    after = source.advance(19)[0]
    source.close()
    expected_ms = 3 + np.arange(40) * 1000 / rate_hz
    assert np.abs(np.concatenate([before, after - 100]) - expected_ms).max() <= dt_ms / 2
    assert times_s == [pytest.approx(0.003 + 20.68 / rate_hz, abs=dt_ms / 2000)]


@pytest.fixture(scope="module")
def walk():
    brian2.prefs.codegen.target = "numpy"
    source = source_of(WALK)
    yield source.advance(40)[0]
    source.close()


@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, 40), min_size=1, max_size=6))
def test_noise_ignores_block_sizes_pulses_and_other_users_of_the_global_generator(walk, cuts):
    source, blocks = source_of(WALK), []
    source.advance(1)
    source.stimulate(Pulse(0, 1, 5), 0)
    for steps in np.diff([0, *sorted(min(cut, 39) for cut in cuts), 39]):
        blocks.append(source.advance(steps)[0])
        legacy_random.standard_normal(3)
    source.close()
    np.testing.assert_allclose(np.concatenate(blocks), walk[1:] + 5, atol=1e-12)


def test_another_seed_gives_other_noise(walk):
    source = source_of(WALK, seed=2)
    assert not np.allclose(source.advance(40)[0], walk)
    source.close()


@pytest.mark.parametrize("layout", [np.zeros(1, np.intp), np.zeros(20_000)], ids=["to 2.10", "from 2.11"])
def test_each_stream_keeps_its_own_buffers_for_compiled_code(monkeypatch, layout):
    device, buffer, index = brian2.get_device(), layout + 8, np.array([3], np.int32)
    monkeypatch.setattr(device, "randn_buffer", buffer)
    monkeypatch.setattr(device, "randn_buffer_index", index)
    monkeypatch.setattr(brian_state, "_SPARE_ADDRESSES", [])
    first, second = (Randomness(np.random.PCG64(0)) for _ in range(2))
    with first:
        buffer[:], index[0] = 64, 7
    with second:
        assert index[0] == 0
        assert buffer.dtype == float or buffer[0] == 0  # a refill would free another stream's address
        buffer[:], index[0] = 128, 9
    with first:
        assert (set(buffer), index[0]) == ({64}, 7)
    assert (set(buffer), index[0]) == ({8}, 3)


@pytest.mark.slow
def test_compiled_noise_ignores_block_sizes_and_other_networks():
    if not brian2.CythonCodeObject.is_available():
        pytest.skip("needs a C++ compiler")

    def noisy(seed):
        setup = SourceSetup(1000, 40, Streams(seed))
        with BrianSource.isolated(setup):
            brian2.prefs.codegen.target = "cython"
            # Enough cells that both buffers are refilled several times, and never at a pause.
            cells = brian2.NeuronGroup(171, "v : 1", name="cells")
            cells.run_regularly("v += rand() + randn()", name="noise")
            return BrianSource(setup, brian2.Network(cells), cells.variables["v"].get_value().sum, print)

    with closing(noisy(1)) as source:
        alone = source.advance(40)[0]
    with closing(noisy(1)) as source, closing(noisy(2)) as other:
        blocks = [(source.advance(steps)[0], other.advance(steps)[0]) for steps in (1, 2, 14, 23)]
    interleaved, others = np.concatenate(blocks, axis=1)
    np.testing.assert_array_equal(interleaved, alone)
    assert not np.allclose(others, alone)


@pytest.mark.parametrize(
    "changes",
    [
        {"rand_buffer": [0.0]},
        {"randn_buffer": np.zeros(2, np.intp)},
        {"rand_buffer_index": 0},
        {"get_random_state": lambda: {"generator": None}},
    ],
)
def test_a_version_with_other_internals_is_refused_by_name(monkeypatch, changes):
    for name, value in changes.items():
        monkeypatch.setattr(brian2.get_device(), name, value)
    with pytest.raises(InputError, match=f"Brian2 {brian2.__version__} keeps .* pip install"):
        source_of(CLOCK)


def test_a_standalone_device_is_refused(monkeypatch):
    monkeypatch.setattr(brian2, "get_device", lambda: brian2.all_devices["cpp_standalone"])
    with pytest.raises(InputError, match="Leave out set_device"):
        source_of(CLOCK)


def global_state():
    clock = brian2.get_device().defaultclock
    generator = legacy_random.get_state()
    return clock.id, clock.dt_, clock.t_[:], dict(brian2.prefs), generator[1].tobytes(), generator[2:]


def test_the_example_network_responds_shares_its_noise_and_leaks_nothing():
    legacy_random.seed(0)
    legacy_random.standard_normal()  # leaves a second deviate in store
    state = global_state()
    values = {"estimator.band_hz": [10, 25], "policy.kind": "continuous", "stimulator.amplitude_ma": 4}
    result = closedloop.run(scenario(values, source=OWN, duration_s=2, baseline_s=0.5))
    assert global_state() == state
    traces = result.traces
    np.testing.assert_array_equal(traces.signal[:500], traces.sham_signal[:500])
    assert all("amplitude changes by +" in each for each in result.metrics["warnings"])
    assert result.metrics["suppression"]["band_power_db"] < -1
    assert len(traces.spikes["Interneurons"]) > len(traces.sham_spikes["Interneurons"]) > 0


def test_the_docs_show_the_example_as_it_is():
    code = (EXAMPLES / "own_network.py").read_text(encoding="utf-8").partition("\n\n")[2]
    assert code in (EXAMPLES.parent / "docs/models.md").read_text(encoding="utf-8")


def test_ctrl_c_interrupts_the_run_and_closes_the_network(monkeypatch):
    closed, close, state = [], BrianSource.close, global_state()
    monkeypatch.setattr(BrianSource, "close", lambda source: (close(source), closed.append(source)))

    def progress(done):
        assert not brian2.Network._globally_running  # or Brian2's own handler would swallow the signal
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        closedloop.run(scenario(source=OWN), progress=progress)
    assert [source._runner.dead for source in closed] == [True]
    assert global_state() == state


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda: np.zeros(3), "Return one number"),
        (lambda: np.nan, "not finite by 0.009 s"),
        (lambda: brian2.stop() or 0, "stopped at 0 s"),
    ],
)
def test_a_network_that_misbehaves_is_reported(read, message):
    source, state = source_of(CLOCK, read), global_state()
    with pytest.raises(InputError, match=message):
        source.advance(10)
    source.close()
    assert global_state() == state


def test_a_network_serves_one_run_only():
    source = source_of(CLOCK)
    source.close()
    with pytest.raises(InputError, match="each need their own"):
        BrianSource(SourceSetup(1000, 40, Streams(1)), source._network, float, print)


@pytest.mark.slow
def test_the_spiking_network_runs_quietly_in_a_thread_with_no_compiler(tmp_path):
    code = f"""
import concurrent.futures, os, sys, closedloop
os.environ |= {{"CC": "absent", "CXX": "absent", "PATH": "", "CYTHON_CACHE_DIR": {str(tmp_path)!r}}}
values = {{"duration_s": 0.6, "baseline_s": 0.3, "source.warm_up_s": 0, "source.step_ms": 0.5}}
scenario = closedloop.Scenario.load("spiking-phase-locked", values)
result = concurrent.futures.ThreadPoolExecutor().submit(closedloop.run, scenario).result()
assert len(result.traces.spikes["STN"]) > 100
assert sys.excepthook is sys.__excepthook__
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert "falling back to the numpy" in done.stderr
