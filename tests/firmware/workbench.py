"""Exporting, building and running a controller, for the tests and the benchmark."""

import io
import shutil
import subprocess
from contextlib import contextmanager
from functools import cached_property

import numpy as np
import pandas as pd

from closedloop.firmware.exporting import Firmware
from closedloop.hardware import folder as disk
from closedloop.hardware.patient import LockstepPatient
from closedloop.hardware.peer import Patience, Peer
from closedloop.hardware.serial_line import PseudoTerminal, SerialPort
from closedloop.scenario.plan import Plan

SANITISED = "-O1 -g -Werror -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"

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


def has(*programs):
    return all(map(shutil.which, programs))


class Export:
    def __init__(self, scenario, folder, *settings):
        self.firmware, self.folder = Firmware.of(scenario), folder
        self.frozen, self._settings = self.firmware.frozen, settings or ("CFLAGS=-O0 -Werror",)
        self.firmware.save(folder)

    def make(self, *targets):
        command = ["make", "-s", "-C", self.folder, "ARM_CFLAGS=-O2 -Werror", *self._settings, *targets]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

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
