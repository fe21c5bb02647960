"""How much work an evaluation gets, and the rigs and seeds on which each of its steps runs."""

from dataclasses import dataclass, replace

from closedloop.policies.description import PULSES
from closedloop.scenario.model import Scenario
from closedloop.sources.fitted.free import BY_SEED, FittedSettings
from closedloop.studies.evaluation import device_variants
from closedloop.studies.evaluation.arguments import Effort
from closedloop.studies.evaluation.runner import Ask
from closedloop.studies.evaluation.subjects import Subject, shortened

_SEARCHED_S, _SEARCHED_CYCLES = 18.0, 200  # a search scores the longer of these
_BASELINE_S, _BASELINE_CYCLES = 10.0, 100


@dataclass(frozen=True)
class RunSetup:
    """Where candidates are run."""

    rig: Scenario
    seeds: range
    stand_in_hz: float | None = None  # the rhythm's frequency, if the rig is replaced by its stand-in
    oracle_hz: float | None = None
    donates: bool = False  # whether controls will play the pulses of its runs

    def ask(self, scenario: Scenario) -> Ask:
        return Ask(
            device_variants.stand_in(scenario, self.stand_in_hz) if self.stand_in_hz else scenario,
            self.seeds,
            self.oracle_hz,
            donates=self.donates,
        )


@dataclass(frozen=True)
class Design:
    """The search's runs are short and on the stand-in. Whatever is reported comes from the device itself."""

    subject: Subject
    effort: Effort

    def searching(self, rig: Scenario | None = None) -> RunSetup:
        scenario, frequency_hz = rig or self.subject.scenario, self.subject.frequency_hz
        short = shortened(scenario, max(_SEARCHED_S, _SEARCHED_CYCLES / frequency_hz))
        baseline_s, duration_s = short.baseline_s or 0, short.duration_s or 0
        spare_s = int(max(0, baseline_s - max(_BASELINE_S, _BASELINE_CYCLES / frequency_hz)))
        short = short.with_values({"baseline_s": baseline_s - spare_s, "duration_s": duration_s - spare_s})
        return RunSetup(
            _without_null(short), range(scenario.seed, scenario.seed + self.effort.seeds), frequency_hz
        )

    @property
    def plausible_fits(self) -> int:
        """How many of the patient's plausible fits the fresh seeds range over."""
        source = over_fits(self.subject.scenario).source
        if isinstance(source, FittedSettings) and source.which_fit == BY_SEED:
            return min(len(source.plausible_fits), self.effort.fresh_seeds)
        return 0

    def quick_scoring(self, family: str, rig: Scenario | None = None) -> RunSetup:
        """Trains run on the stand-in. Its longer packets would cost aimed pulses some of their effect."""
        return replace(self.scoring(rig), stand_in_hz=None if family == PULSES else self.subject.frequency_hz)

    def scoring(self, rig: Scenario | None = None) -> RunSetup:
        first = self.subject.scenario.seed + self.effort.seeds
        ranging = over_fits(rig or self.subject.scenario)
        return RunSetup(_without_null(ranging), range(first, first + self.effort.fresh_seeds))


def over_fits(scenario: Scenario) -> Scenario:
    """With another of a patient's plausible fits for each seed, unless the user has chosen one."""
    source = scenario.source
    if isinstance(source, FittedSettings) and source.plausible_fits and not source.which_fit:
        return scenario.with_values({"source.which_fit": BY_SEED})
    return scenario


def _without_null(scenario: Scenario) -> Scenario:
    return scenario.with_values({"analysis.noise_null": False})
