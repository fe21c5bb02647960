"""A quick population, and a module of users' classes, for the tests of sweeps."""

import textwrap

import numpy as np
from support import scenario

from closedloop import policies

POPULATION = {"kind": "kuramoto", "oscillators": 50, "warm_up_s": 0.5}
DECIBELS = "suppression.band_power_db"
LEAST_EFFORT = {"trials": 4, "seeds": 1, "fresh_seeds": 3, "workers": 1}  # of an evaluation


def quick(values=None):
    return scenario(values, source=POPULATION, duration_s=3, stimulator={"amplitude_ma": 1})


def evaluate_only(monkeypatch, *kinds):
    """Spare an evaluation the runs of the policies that a test does not look at."""
    for kind in set(policies.evaluated_kinds()) - set(kinds):
        monkeypatch.setattr(policies.KINDS[kind], "evaluated", None)


def replay(folder, seed=0):
    """A scenario on a recording that is written into `folder`."""
    times = np.arange(4000) / 1000
    noise = np.random.default_rng(seed).standard_normal(len(times))
    np.save(folder / "lfp.npy", np.cos(2 * np.pi * 20 * times) + 0.3 * noise)
    return scenario(source={"kind": "replay", "path": folder / "lfp.npy", "sample_rate_hz": 1000})


def own_module(folder):
    """Write the classes below, and return the module's name, which is new to every process."""
    name = "own_" + "".join(filter(str.isalnum, f"{folder.parent.name}{folder.name}"))
    (folder / f"{name}.py").write_text(textwrap.dedent(_CLASSES))
    return name


_CLASSES = '''
    import os
    import signal
    from pathlib import Path

    import numpy as np

    from closedloop.policies import Command, Policy
    from closedloop.sources import Source


    class Moody(Policy):
        """A train, unless its mood is to go wrong. With a `fuse` it does so only while that file exists."""

        def __init__(self, setup, level=1.0, mood="fine", fuse=None, only_at=None):
            self.level, self.fuse = level, fuse
            self.mood = mood if only_at in (None, level) else "fine"

        def decide(self, estimate, time_ns):
            mood, self.mood = self.mood, "fine"
            if mood != "fine" and self.fuse:
                try:
                    os.unlink(self.fuse)
                except FileNotFoundError:
                    mood = "fine"
            if mood == "raises":
                raise ZeroDivisionError("no luck")
            if mood == "interrupted":
                raise KeyboardInterrupt
            if mood == "dies":
                os.kill(os.getpid(), signal.SIGKILL)
            if mood == "kills its parent":
                os.kill(os.getppid(), signal.SIGKILL)
            if mood == "chatty":
                print("hello")
            return [Command(level=self.level, train_hz=130)]


    class Counted(Source):
        """A tone that adds a line to `log` for each whole run in which no pulse reached it."""

        def __init__(self, setup, log):
            self.setup, self.log, self.step, self.pulses = setup, log, 0, 0

        def advance(self, steps):
            phases = 2 * np.pi * 20 * (self.step + np.arange(steps)) / self.setup.rate_hz
            self.step += steps
            return np.cos(phases), np.exp(1j * phases)

        def stimulate(self, pulse, offset_s):
            self.pulses += 1

        def close(self):
            if self.step == self.setup.steps and not self.pulses:
                with Path(self.log).open("a") as file:
                    file.write("sham\\n")
'''
