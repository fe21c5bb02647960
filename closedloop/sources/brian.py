"""A Brian2 network as the source.

Each call of `Network.run` costs a good part of a second, so it is called once, in a greenlet. An operation
at the start of each of the network's steps works through an agenda: read the signal, apply a pulse, or pause
and switch back to the loop.
"""

from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.traces import SPIKE, Spikes
from closedloop.core.values import Pulse
from closedloop.sources import brian_state
from closedloop.sources.base import Block, Source, SourceSetup

_RELAY = "closedloop_relay"


class BrianSource(Source):
    """Runs `network`, calling `read()` for each value of the signal and `apply(pulse)` for each pulse.

    Both are called between two of the network's own steps, the nearest in time. Names in the equations are
    looked up where this constructor is called, as `Network.run` would. Every `SpikeMonitor` in the network
    goes into the report's raster, under its name. Build the network and call this within `isolated`:

        class MySource(BrianSource):
            def __init__(self, setup):
                with self.isolated(setup):
                    ...
                    super().__init__(setup, network, read, apply)
    """

    _can_roll_back = False

    @staticmethod
    def isolated(setup: SourceSetup) -> AbstractContextManager[None]:
        """Within this, Brian2's and NumPy's global random numbers follow the scenario's seed, so a run and
        its sham build the same network. They, `defaultclock` and `prefs` are restored afterwards."""
        return brian_state.isolated(setup.streams.generator("network construction"))

    def __init__(
        self,
        setup: SourceSetup,
        network: Any,
        read: Callable[[], Any],
        apply: Callable[[Pulse], object],
        *,
        warm_up_s: float = 0,
    ) -> None:
        from greenlet import greenlet

        brian2 = brian_state.import_brian2()
        _check(network, warm_up_s)
        self._network, self._read, self._apply = network, read, apply
        clock = min((each.clock for each in network.sorted_objects), key=lambda clock: clock.dt_)
        self._dt_s, self._ticks_per_step = clock.dt_, 1 / (setup.rate_hz * clock.dt_)
        warm_up = round(warm_up_s / self._dt_s)
        self._start_s = network.t_ + warm_up * self._dt_s

        # Ticks count the network's steps from time 0, as steps count the loop's.
        self._tick, self._step = -warm_up - 1, 0
        self._agenda: deque[tuple[int, Callable[[], object]]] = deque()
        self._values: list[float] = []
        network.add(brian2.NetworkOperation(self._relay, clock=clock, when="before_start", name=_RELAY))
        duration = (warm_up + setup.steps * self._ticks_per_step + 2) * clock.dt
        namespace = brian2.core.namespace.get_local_namespace(level=1)
        self._runner = greenlet(partial(network.run, duration, namespace=namespace))
        self._randomness = brian_state.Randomness(setup.streams.generator("population noise").bit_generator)
        self._run_to(-warm_up)  # generates the code, under the caller's preferences

    def advance(self, steps: int) -> Block:
        ticks = [round(step * self._ticks_per_step) for step in range(self._step, self._step + steps)]
        self._step += steps
        self._values.clear()
        sample = self._sample
        self._agenda.extend([(tick, sample) for tick in ticks])
        self._run_to(ticks[-1] if ticks else self._tick)
        signal = np.array(self._values)
        if not np.isfinite(signal).all():
            raise InputError(
                f"source: the network's signal is not finite by {self._tick * self._dt_s:g} s. "
                "Shorten its dt, or weaken the pulses."
            )
        return signal, None

    def stimulate(self, pulse: Pulse, offset_s: float) -> None:
        tick = round((self._step - 1) * self._ticks_per_step + offset_s / self._dt_s)
        self._agenda.append((tick, partial(self._apply, pulse)))

    def spikes(self) -> Spikes:
        found, kind = {}, brian_state.import_brian2().SpikeMonitor
        for monitor in self._network.sorted_objects:
            if isinstance(monitor, kind) and monitor.record:
                rows = np.empty(len(monitor.i), SPIKE)
                rows["time_s"], rows["cell"] = monitor.t_[:] - self._start_s, monitor.i[:]
                found[monitor.name] = rows[rows["time_s"] > -self._dt_s / 2]
        return found

    def close(self) -> None:
        if not self._runner.dead:
            self._runner.throw()  # unwinds `Network.run` from where it paused
        self._randomness.close()

    def _run_to(self, tick: int) -> None:
        self._agenda.append((tick, self._runner.parent.switch))
        with self._randomness:
            try:
                self._runner.switch()
            finally:
                # While this is set, Brian2 turns Ctrl-C into a quiet end of its run.
                brian_state.import_brian2().Network._globally_running = False
        if self._runner.dead:
            raise InputError(
                f"source: the network stopped at {self._tick * self._dt_s:g} s, before the end of the run. "
                "Take out its call of stop(), or shorten duration_s."
            )

    def _relay(self) -> None:
        self._tick += 1
        agenda = self._agenda
        while agenda[0][0] <= self._tick:
            agenda.popleft()[1]()

    def _sample(self) -> None:
        value = self._read()
        try:
            self._values.append(float(value))
        except (TypeError, ValueError):
            raise InputError(
                f"source: read() gave {value!r:.60}. Return one number, such as a mean over the cells."
            ) from None


def _check(network: Any, warm_up_s: float) -> None:
    if not isinstance(network, brian_state.import_brian2().Network) or not network.sorted_objects:
        raise InputError(f"source: {network!r:.60} is not valid. Give a brian2.Network with objects in it.")
    if _RELAY in network:
        raise InputError(
            "source: this Network has been in a loop before, and a run and its sham each need their own. "
            "Build it inside the source's __init__."
        )
    if not warm_up_s >= 0:
        raise InputError(f"source: warm_up_s = {warm_up_s!r} is not valid. Give 0 or more.")
