"""Every command of a session, with what became of it and why."""

import math
from collections import Counter
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from closedloop.core.cautions import Caution
from closedloop.core.circumstances import NOTABLE_SHARE
from closedloop.core.timing import DeviceClock, EventQueue
from closedloop.core.values import Command
from closedloop.devices.stimulator import LIMIT, MALFORMED, OVERDUE, WAITING, Outcome, Stimulator
from closedloop.devices.stimulator_settings import COMMANDS_LATE, COMMANDS_REFUSED
from closedloop.hardware.messages import Malformed

IN_BASELINE = "it came during the baseline"
UNASKED = "it answered no waiting packet"
STALE = "its samples were stale"
DROPPED = "the link lost it"
CANCELLED = "cancelled: "
SAFETY_STOP = "a safety stop"

_COVERED_PERCENT = 95  # of the late commands, by the advice
_REASONS_NAMED = 3


@dataclass(slots=True)
class _Entry:
    packet_index: int
    time_ns: int
    command: Command
    is_passed: bool = True
    outcome: Outcome = "pending"
    reason: str = "on its way"
    late_ms: float | None = None


class CommandLog:
    """It is the stimulator's witness, and keeps the stimulator's counts for commands that never reach it."""

    def __init__(self, stimulator: Stimulator, events: EventQueue, clock: DeviceClock) -> None:
        self._stimulator, self._events, self._clock = stimulator, events, clock
        self._entries: list[_Entry] = []
        self._open: dict[int, _Entry] = {}  # by the identity of the command
        stimulator.witness = self.settle

    def enter(self, packet_index: int, time_ns: int, commands: list[Command]) -> list[Command]:
        """Return the copies by which they are known from now on, as a policy may send one object twice."""
        entries = [_Entry(packet_index, time_ns, copy(command)) for command in commands]
        self._entries += entries
        self._open.update((id(entry.command), entry) for entry in entries)
        return [entry.command for entry in entries]

    def settle(self, command: Command, outcome: Outcome, reason: str) -> None:
        entry = self._open[id(command)] if outcome == "pending" else self._open.pop(id(command))
        entry.outcome, entry.reason = outcome, reason
        if isinstance(command, Malformed) and reason.startswith(MALFORMED):
            entry.reason = MALFORMED + command.fault
        elif reason == OVERDUE and command.at_ns is not None:
            entry.late_ms = (self._events.now_ns - self._clock.to_true(int(command.at_ns))) / 1e6

    def withhold(self, commands: list[Command], reason: str) -> None:
        """Keep these from the stimulator. They are refused in the baseline, and otherwise late."""
        outcome: Outcome = "refused" if reason == IN_BASELINE else "late"
        for command in commands:
            self._open[id(command)].is_passed = False
            self.settle(command, outcome, reason)
        if outcome == "refused":
            self._stimulator.refused += len(commands)
        else:
            self._stimulator.late += len(commands)

    def halt(self, cause: str) -> None:
        """Stop the stimulator, which refuses the commands that wait."""
        self._stimulator.halt()
        for entry in [entry for entry in self._open.values() if entry.reason == WAITING]:
            self.settle(entry.command, "refused", CANCELLED + cause)

    def table(self) -> pd.DataFrame:
        names = [each.name for each in fields(Command)]
        rows = [
            (
                *(entry.packet_index, entry.time_ns / 1e9, entry.is_passed),
                *(None if isinstance(entry.command, Malformed) else getattr(entry.command, n) for n in names),
                *(entry.outcome, entry.reason, entry.late_ms),
            )
            for entry in self._entries
        ]
        columns = ["packet_index", "time_s", "passed", *names, "outcome", "reason", "late_ms"]
        return pd.DataFrame(rows, columns=columns, dtype=object)

    def faults(self) -> dict[str, int]:
        return {
            "commands_malformed": self._reasons(MALFORMED).total(),
            "commands_cancelled": self._reasons(CANCELLED).total(),
        }

    def cautions(self, is_own_policy: bool) -> Iterator[Caution]:
        """`is_own_policy` says that the scenario's policy made the commands, and no outside controller."""
        total = len(self._entries)
        late_ms = [entry.late_ms for entry in self._entries if entry.late_ms is not None]
        if len(late_ms) > NOTABLE_SHARE * total:
            advice_ms = math.ceil(10 * np.percentile(late_ms, _COVERED_PERCENT, method="higher")) / 10
            remedy = f"Raise policy.margin_ms by {advice_ms:g}."
            if not is_own_policy:
                remedy = (
                    f"Have the controller send them {advice_ms:g} ms earlier. For `closedloop control`, add "
                    "that to policy.margin_ms."
                )
            yield Caution(
                COMMANDS_LATE,
                f"{len(late_ms):,} of {total:,} commands arrived after their time, by a median of "
                f"{np.median(late_ms):.3g} ms. {remedy}",
            )
        if (stale := self._reasons(STALE).total()) > NOTABLE_SHARE * total:
            yield Caution(
                "commands-stale",
                f"{stale:,} of {total:,} commands were dropped, as their samples were past --stale-ms.",
            )
        for kind, least, warning in (
            (MALFORMED, 0, Caution("commands-malformed", "{} commands were malformed, and so refused: {}.")),
            (
                LIMIT,
                NOTABLE_SHARE,
                Caution(COMMANDS_REFUSED, "The stimulator's limits refused {} commands: {}."),
            ),
            (
                CANCELLED,
                0,
                Caution(
                    "commands-cancelled", "{} commands were cancelled while they waited for their time: {}."
                ),
            ),
        ):
            if (reasons := self._reasons(kind)).total() > least * total:
                named = [f"{reason} ({count:,})" for reason, count in reasons.most_common(_REASONS_NAMED)]
                named += ["and others in commands.csv"] * (len(reasons) > _REASONS_NAMED)
                yield warning._replace(
                    text=warning.text.format(f"{reasons.total():,} of {total:,}", "; ".join(named))
                )

    def _reasons(self, kind: str) -> Counter[str]:
        return Counter(
            each.reason.removeprefix(kind) for each in self._entries if each.reason.startswith(kind)
        )
