"""What happens before stimulation starts."""

import configparser
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hardware.rigs import POSIX_ONLY, UNHURRIED, ScriptedPort

from closedloop import InputError
from closedloop.hardware import lsl
from closedloop.hardware.lsl_control import ControlPort
from closedloop.hardware.messages import Foreign, Ready

BETA = "beta-phase-locked"


@pytest.mark.parametrize("lab_network", [False, True])
def test_lsl_is_confined_to_this_computer_unless_the_lab_network_is_asked_for(lab_network, monkeypatch):
    given = []
    monkeypatch.setitem(sys.modules, "pylsl", SimpleNamespace(set_config_content=given.append))
    lsl.load(lab_network)
    assert len(given) == (not lab_network)
    for content in given:
        (settings := configparser.ConfigParser()).read_string(content)
        assert dict(settings["multicast"]) == {"resolvescope": "machine", "listenaddress": "127.0.0.1"}
        assert (settings["lab"]["KnownPeers"], settings["ports"]["IPv6"]) == ("{127.0.0.1}", "disable")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["control", BETA, "--serial", "absent", "--wait", "0.01"], "did not appear within 0.01 s"),
        (["control", BETA, "--trigger", "absent"], "absent cannot be opened"),
        (["control", BETA, "--set", "policy.kind=yoked"], "no controller to connect"),
        (["control", BETA, "--set", "estimator.band_hz=auto"], "give the band in Hz"),
        (["control", BETA, "--serial", "a", "--channel", "C3"], "Choose one transport"),
        (["control", BETA, "--stale-ms", "nan"], "--stale-ms must be a finite time above 0, but is nan."),
        (["control", BETA, "--lsl", "o'clock"], "apostrophe"),
        (["patient", BETA, "--serial", "a", "--baud", "115200"], "Give 127500 or more"),
        (["patient", BETA, "--set", "link.round_trip_ms=[1, -1]"], "link.round_trip_ms"),
        pytest.param(
            ["patient", BETA, "--pty", "."], "Give a new name", marks=pytest.mark.skipif(**POSIX_ONLY)
        ),
    ],
)
def test_a_mistake_is_named_and_leaves_no_folder(arguments, cause, cli, tmp_path):
    done = cli(*arguments, "--json")
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("module", "options"), [("pylsl", []), ("serial", ["--serial", "a"])])
def test_a_missing_package_names_the_extra(module, options, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert ".[hardware]" in cli("control", BETA, *options).err


def test_an_absent_stream_is_named(cli, name):
    done = cli("control", BETA, "--lsl", name, "--wait", 0.1)
    assert done.status == 2
    assert f"No source appeared on lsl {name!r}" in done.err


def test_noise_on_the_line_points_at_the_baud_rate():
    port = ScriptedPort()
    port.faults["frames_corrupt"] = 3
    with pytest.raises(InputError, match="--baud"):
        port.peer("source").await_hello()


def described(pylsl, name, channels, rate_hz, channel):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "", channels, rate_hz, "int16", name))
    with ControlPort(pylsl, name, channel, 10) as port:
        while outlet and not (source := port.receive(1)):
            pass
    return source


def test_a_stream_needs_no_metadata_but_a_rate_and_one_channel(pylsl, name):
    assert described(pylsl, name, 3, 512, "2") == Foreign(512, "2", "")
    with pytest.raises(InputError, match="has 3 channels"):
        described(pylsl, f"{name}-wide", 3, 512, None)
    with pytest.raises(InputError, match="no regular rate"):
        described(pylsl, f"{name}-irregular", 1, 0, None)


def test_chunks_that_do_not_fit_the_packets_are_pointed_out_and_no_sample_is_dropped(pylsl, name):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "", 1, 1000, "double64", name))
    with ControlPort(pylsl, name, None, 10) as port:
        while not port.receive(1):
            pass
        port.send(Ready())
        outlet.push_chunk(np.arange(27.0))
        while port._inlet.samples_available() < 27:
            time.sleep(0.001)
        pieces = [port.receive(300).samples, port.receive(300).samples, port.unread()]
    assert np.concatenate(pieces).tolist() == list(range(27))
    assert "link.packet_samples = 27" in port.cautions()[0].text


def test_a_flat_baseline_is_named_and_its_recording_kept(cli, pylsl, name):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "", 1, 1000, "float32", name))
    flat = np.full((1500, 1), 7.0)
    threading.Thread(target=lambda: outlet.wait_for_consumers(300) and outlet.push_chunk(flat)).start()
    done = cli("control", BETA, "--set=baseline_s=1", "--lsl", name, *UNHURRIED, "--out", "out")
    assert done.status == 2
    assert "baseline is flat" in done.err
    with np.load("out/recording.npz") as recording:
        assert recording["signal"][:1000].tolist() == [7] * 1000


REHEARSED = """
import gc, numba
from closedloop import Scenario
from closedloop.hardware.warm_up import warm_up_controller, warm_up_patient
from closedloop.scenario.plan import Plan
from closedloop.engine.assembly import build_simulation

def compiled():
    kernel = numba.core.registry.CPUDispatcher
    return sum(len(each.signatures) for each in gc.get_objects() if type(each) is kernel)

for name in ("beta-phase-locked", "beta-amplitude-triggered", "artefact-cured"):
    plan = Plan.of(Scenario.load(name, {"duration_s": 8, "baseline_s": 5, "link.loss": 0.05}))
    warm_up_patient(plan)
    warm_up_controller(plan)
    one_by_one = build_simulation(plan, in_batches=False)  # a session builds its loop before its clock starts
    before = compiled()
    one_by_one.run(lambda done: None)
    assert 0 < before == compiled(), name
"""


@pytest.mark.slow
def test_no_kernel_is_left_to_compile_after_the_warm_up(start):
    child = start(sys.executable, "-c", REHEARSED)
    _, errors = child.communicate()
    assert child.returncode == 0, errors
