"""What the controller asks of a remedy for artefacts."""

from collections.abc import Iterator, Sequence
from typing import Literal

from pydantic import Field

from closedloop.core.cautions import Caution
from closedloop.core.circumstances import Circumstances
from closedloop.core.settings import Settings
from closedloop.core.values import Floats, Mark


class Cleaner:
    """Takes every sample in order, with NaN for the missing. This base changes nothing."""

    delay_samples = 0  # output k is the cleaned input k − `delay_samples`

    def calibrate(self, baseline: Floats) -> None:
        """Learn from the raw baseline, before any of it is processed."""

    def process(self, samples: Floats, marks: Sequence[Mark]) -> Floats:
        return samples


class CleaningSettings(Settings):
    kind: str

    @property
    def needs_baseline(self) -> bool:
        return False

    @property
    def follows_pulses(self) -> bool:
        """Whether the loop's own pulses change what the cleaner gives."""
        return False

    def build(self, fs: float) -> Cleaner:
        return Cleaner()

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        return iter(())


class UncleanedSettings(CleaningSettings):
    kind: Literal["none"] = "none"


class RemedySettings(CleaningSettings):
    recorded_train_hz: float | None = Field(None, ge=1, le=10_000)
    """The nominal pulse rate of high-frequency stimulation that ran throughout a recording. Its true rate and
    timing are then found in the baseline. Default: clean the loop's own pulses, which the amplifier marks."""

    @property
    def needs_baseline(self) -> bool:
        return self.recorded_train_hz is not None

    @property
    def follows_pulses(self) -> bool:
        return self.recorded_train_hz is None

    def cautions(self, run: Circumstances) -> Iterator[Caution]:
        if run.is_recording and not (self.recorded_train_hz or run.has_artefact or run.is_live):
            yield Caution(
                "cleaning-needless",
                "Cleaning follows the loop's own pulses, and here they leave no artefact, so it can only "
                "harm. For high-frequency stimulation that ran during the recording, give "
                "cleaning.recorded_train_hz.",
            )
