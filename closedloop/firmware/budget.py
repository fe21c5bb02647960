"""Whether a controller fits some common boards, and what to change if it does not.

The costs were fitted to the self-test in emulators. `python -m benchmarks firmware` holds them to it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict

from closedloop.core.c_values import Constant
from closedloop.core.cautions import Caution
from closedloop.estimators.kalman import Kalman
from closedloop.firmware.header import Part
from closedloop.firmware.work import Work, work_of
from closedloop.scenario.model import Scenario

_MARGIN = 1.25  # for the error of the costs
_RESERVED_BYTES = 700  # for the stack and the Arduino core


class Board(NamedTuple):
    name: str
    processor: str
    clock_mhz: int
    ram_bytes: int
    costs: tuple[float, float, float, float]  # of each kind of `Work`: instructions, but an AVR's cycles
    cycles_each: float = 1.5  # assumed, since QEMU counts no cycles
    sketch_cycles: int = 1500  # a sample, for the ADC, the clock and the pins; measured only on the Mega
    has_alarm: bool = False  # without which every single step must end before the next sample


MEGA = Board("Arduino Mega", "AVR", 16, 8 * 1024, (6800, 328, 257, 9160), 1, 9000, has_alarm=True)
BOARDS = (
    MEGA,
    Board("RP2040", "Cortex-M0+", 133, 264 * 1024, (3120, 188, 1810, 6520)),
    Board("Arduino Due", "Cortex-M3", 84, 96 * 1024, (1750, 89.8, 781, 3000)),
    Board("STM32F405", "Cortex-M4F", 168, 128 * 1024, (397, 5.2, 19.1, 318)),
)


class BoardBudget(TypedDict):
    board: str
    processor: str
    clock_mhz: int
    cycles_available: int  # for a sample
    cycles_needed: int  # on average
    slowest_us: int
    ram_bytes: int
    fault: str  # empty if it fits
    remedy: str


@dataclass(frozen=True)
class Demand:
    """What the stand-alone sketch asks of any board."""

    scenario: Scenario
    sample_rate_hz: float
    deadline_us: float
    estimator: Part
    other_bytes: int  # of RAM, beside the estimator's buffers

    @property
    def ram_bytes(self) -> int:
        return self.other_bytes + 4 * int(self.estimator.buffers) + _RESERVED_BYTES

    @property
    def work(self) -> Work:
        return work_of(self.estimator, self.scenario.link.packet_samples)

    def step_us(self, board: Board) -> tuple[float, float]:
        """The mean and the most."""
        mean, most = (
            board.cycles_each * float(each @ board.costs) + board.sketch_cycles for each in self.work
        )
        return mean / board.clock_mhz, most / board.clock_mhz

    def fastest_hz(self, board: Board) -> float:
        mean_us, most_us = self.step_us(board)
        return 1e6 / (_MARGIN * (mean_us if board.has_alarm else most_us))

    def overdue_us(self, board: Board) -> float:
        """A train has no deadline."""
        if self.scenario.policy.train_hz:
            return 0
        return max(0, _MARGIN * self.step_us(board)[1] - self.deadline_us)

    def runs_on(self, board: Board) -> bool:
        return self.ram_bytes <= board.ram_bytes and self.sample_rate_hz <= self.fastest_hz(board)


def verdict(demand: Demand, board: Board) -> BoardBudget:
    faults = {
        "too little RAM": demand.ram_bytes > board.ram_bytes,
        "too slow": demand.sample_rate_hz > demand.fastest_hz(board),
        "may miss the deadline": demand.overdue_us(board) > 0,
    }
    fault = next((words for words, is_found in faults.items() if is_found), "")
    mean_us, most_us = demand.step_us(board)
    return {
        "board": board.name,
        "processor": board.processor,
        "clock_mhz": board.clock_mhz,
        "cycles_available": int(board.clock_mhz * 1e6 / demand.sample_rate_hz),
        "cycles_needed": int(float(f"{mean_us * board.clock_mhz:.2g}")),
        "slowest_us": round(float(f"{most_us:.2g}")),
        "ram_bytes": demand.ram_bytes,
        "fault": fault,
        "remedy": _remedy(demand, board) if fault else "",
    }


def _remedy(demand: Demand, board: Board) -> str:
    """Flags of `export`: a cheaper estimator if the board cannot run this one, and a later deadline."""
    options = [([], demand), *(([f"estimator.kind={kind}"], each) for kind, each in _cheaper(demand))]
    for changes, option in options:
        if not option.runs_on(board):
            continue
        if overdue_us := option.overdue_us(board):
            latency_ms = math.ceil(10 * demand.scenario.link.latency_ms + overdue_us / 100) / 10
            changes.append(f"link.latency_ms={latency_ms:g}")
        return " ".join(f"--set {each}" for each in changes)
    return ""


def _cheaper(demand: Demand) -> Iterator[tuple[str, Demand]]:
    """`kalman` and `resonant` with their defaults, whose work is known without building them."""
    scenario, fs = demand.scenario, demand.sample_rate_hz
    if scenario.policy.needs_uncertainty:  # whose checks are the dear part
        return
    low_hz, high_hz = scenario.estimator.band_hz
    stride = max(1, int(fs / (Kalman.samples_per_cycle * high_hz)))
    cycle = math.ceil(fs / low_hz)
    for kind, source, values, buffers in (
        ("kalman", "cl_analytic", {"STRIDE": stride, "SECTIONS": 2, "MODES": 3}, 1),
        ("resonant", "cl_resonant", {"UPDATE_SAMPLES": 1, "SLOPE_SPAN": 30, "COLUMNS": 24}, 2 * cycle + 54),
    ):
        if kind != scenario.estimator.kind and (scenario.baseline_s or kind != "kalman"):
            part = Part([source], [Constant(*each) for each in values.items()], buffers)
            yield kind, replace(demand, estimator=part)


def cautions(demand: Demand, verdicts: list[BoardBudget]) -> Iterator[Caution]:
    """A deadline of 0 is an ideal loop's, which says nothing about the controller."""
    fastest = verdicts[-1]
    if fastest["fault"] and (demand.deadline_us or not demand.runs_on(BOARDS[-1])):
        remedy = f"Export with {fastest['remedy']}" if fastest["remedy"] else "Lower amplifier.sample_rate_hz"
        yield Caution(
            "fits-no-board",
            f"This controller fits none of the listed boards ({fastest['board']}: {fastest['fault']}). "
            f"{remedy}, or use a faster board.",
        )
