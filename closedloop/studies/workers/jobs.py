"""One run of a study: what a worker is handed, and what it hands back."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field

from closedloop.analysis.sweeps.stored import Ending
from closedloop.core.errors import InputError
from closedloop.core.pulse_log import PulseLog
from closedloop.core.values import Recording
from closedloop.days.scenario import ChronicScenario
from closedloop.scenario.model import Scenario


@dataclass(frozen=True)
class Job:
    """All that a run needs, so that a worker reads no file. Jobs with the same `sham` share it."""

    number: int
    scenario: Scenario | ChronicScenario
    recording: Recording | None
    sham: str | None  # None for a source that does not respond
    software: dict[str, str]  # the versions and digests that the worker must have
    oracle_hz: float | None = None  # the rhythm's frequency, where an oracle takes the estimator's place
    with_control: bool = False  # whether its matched-random control is run too, for the metric `CONTROL_DB`
    study: str | None = None  # if given, a worker keeps the sham and the baseline for later jobs
    donates: bool = False  # whether it ends in a `Donation`
    donated: PulseLog | None = None  # for a control: its donor's pulses, if they are known
    scores_estimator: bool = True  # if not, its phase may be rough where the policy needs none


@dataclass(frozen=True)
class Donation(Ending):
    """An ending with the run's pulses, which are never stored."""

    pulses: PulseLog = field(default_factory=PulseLog)


CONTROL_DB = "control.band_power_db"
DIED = "The worker died: the run crashed the interpreter, or was killed for lack of memory."

Endings = Generator[Ending, None, None]

# Takes jobs, those that share a sham next to each other, and yields their endings as they end.
Backend = Callable[[Iterable[Job]], Endings]


def failure(number: int, error: BaseException) -> Ending:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Ending(number, error=" ".join(reason.split()))
