"""Exporting, building and running a controller, for the tests and the benchmark."""

import io
import re
import shutil
import subprocess
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from closedloop.firmware.exporting import Firmware
from closedloop.firmware.work import work_of
from closedloop.hardware import folder as disk
from closedloop.hardware.patient import LockstepPatient
from closedloop.hardware.peer import Patience, Peer
from closedloop.hardware.serial_line import PseudoTerminal, SerialPort
from closedloop.scenario.plan import Plan

SANITISED = "-O1 -g -Werror -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
MEGA_TOOLS = ("arduino-builder", "/usr/share/arduino/hardware/arduino/avr", "/usr/include/simavr")

# By name: the file in shared/recordings, how to read it, and its band.
RECORDINGS = {
    "cortex": ("cortex-beta/exampledata.npy", {"sample_rate_hz": 1000}, (13, 21)),
    "stn": ("stn-beta/*.vhdr", {"channel": "LFP_RIGHT_1-LFP_RIGHT_2"}, (14, 22)),
    "percept": ("percept/*.json", {"stream": "LfpMontageTimeDomain/11"}, (20, 28)),
    "phone": ("phone-tremor/rest_left_hand.csv", {"channel": "3", "start_s": 1}, (4, 8)),
    "finger": ("finger-tremor/g2_dbs-off.npy", {"sample_rate_hz": 100}, (3, 8)),
    "alpha": ("eeg-alpha/Subject00_O2.npy", {"sample_rate_hz": 500}, (8, 13)),
}


def replay_of(name, shared):
    """The sections of a scenario that replays one of the RECORDINGS."""
    pattern, selection, band = RECORDINGS[name]
    source = {"kind": "replay", "path": str(min((shared / "recordings").glob(pattern))), **selection}
    return {"source": source, "estimator": {"band_hz": band}, "link": {"latency_ms": 20}}


def step_costs(said):
    """The mean and the most, from a self-test's words."""
    return tuple(int(re.search(rf"{which} cost.*: (\d+)", said)[1]) for which in ("Mean", "Most"))


def has(*programs):
    return all(Path(each).is_dir() if each.startswith("/") else shutil.which(each) for each in programs)


def counts_in(said):
    """The stand-alone sketch's latest counts."""
    return {
        name: int(value) for name, value in re.findall(r"(\w+)=(\d+)(?=\s)", said.partition("\nThe clock")[0])
    }


def degrees_from(pulses_s, triggers_s):
    """How far each trigger is from the nearest pulse, where pulses come once a cycle."""
    return (
        360
        * np.abs(np.subtract.outer(np.array(triggers_s), np.array(pulses_s))).min(axis=1)
        / np.median(np.diff(pulses_s))
    )


class Export:
    def __init__(self, scenario, folder, *settings):
        self.firmware, self.folder = Firmware.of(scenario), folder
        self.frozen, self._settings = self.firmware.frozen, settings or ("CFLAGS=-O0 -Werror",)
        self.firmware.save(folder)

    def make(self, *targets):
        return self._made(*targets).stdout

    def _made(self, *targets):
        command = ["make", "-s", "-C", self.folder, "ARM_CFLAGS=-O2 -Werror", *self._settings, *targets]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def on_mega(self, samples, on_s=0.1, wrap_s=5):
        """The stand-alone sketch's triggers, its counts, and all that was said."""
        np.asarray(samples, np.float32).tofile(self.folder / "signal.f32")
        said = self._made("mega", "SAMPLES=signal.f32", f"ON_S={on_s}", f"WRAP_S={wrap_s}").stderr
        return pd.read_csv(self.folder / "triggers.csv"), counts_in(said), said

    def estimated_cost_on(self, board):
        work = work_of(self.firmware.parts["Estimator"], self.firmware.metrics["packet_samples"])
        return tuple(each @ board.costs for each in work)

    def cost_on(self, processor):
        """A step's mean and most: an AVR's cycles, or a Cortex-M's instructions as run on an M4."""
        if processor == "AVR":
            return tuple(16 * us for us in step_costs(self.make("mega-test")))
        flags = (
            [] if processor == "Cortex-M4F" else [f"ARM_CPU=-mcpu={processor.lower().replace('+', 'plus')}"]
        )
        return step_costs(self.make("-B", "qemu-test", *flags))

    @cached_property
    def _replay(self):
        self.make("replay")
        return self.folder / "replay"

    def replay(self, samples):
        """The C's estimates, with a row for each sample, and its commands."""
        estimates, data = self.folder / "estimates.f32", np.asarray(samples, np.float32).tobytes()
        done = subprocess.run([self._replay, "/dev/stdin", estimates], input=data, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()
        return np.fromfile(estimates, np.float32).reshape(-1, 5), pd.read_csv(io.BytesIO(done.stdout))

    def differences(self, samples):
        """From Python on the same samples, where valid: degrees of phase, then each side's whole estimate."""
        theirs, _ = self.replay(samples)
        self.frozen.estimator.reset()
        ours = self.frozen.estimator.process(samples)
        assert np.array_equal(theirs[:, 4] == 1, ours.valid)
        turn = np.exp(1j * (theirs[:, 0] - ours.phase)[ours.valid])
        return np.abs(np.angle(turn, deg=True)), theirs[ours.valid], ours


@contextmanager
def lockstep(scenario, link, *command):
    """A patient that a program has greeted through the pseudo-terminal `link`, and that program."""
    with (
        SerialPort(PseudoTerminal(link), str(link)) as port,
        subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child,
    ):
        try:
            loop = LockstepPatient(Plan.of(scenario), Peer(port, "controller", Patience(120, 120)))
            loop.peer.await_ready(loop.hello)
            yield loop, child
        finally:
            child.terminate()  # which `make` passes on


def closed_by(scenario, link, *command):
    """The result of a whole run in lockstep, after which the program must end well."""
    with lockstep(scenario, link, *command) as (loop, child):
        loop.serve(lambda status: None)
        loop.peer.part(expects_answer=True)
        _, errors = child.communicate(timeout=120)
        assert child.returncode == 0, errors.decode()
    return disk.score(loop, Plan.of(scenario))
