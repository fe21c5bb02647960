"""How deep a train's effect is: from a recording under it, or from published figures."""

import math
from dataclasses import dataclass

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats, Recording
from closedloop.fitting import statistics
from closedloop.fitting.sampling import Grid
from closedloop.fitting.session import check_signal

TREMOR_BELOW_HZ = 8.0
BETA_FALL_DB = 5.4  # one patient's STN, from the sample data of starrlab/rcsviz
TREMOR_FALL_DB = 25.0  # the middle of the 12 to 38 dB in four patients of Beuter et al. (2001)

_AROUND = 0.6, 1.4  # the band whose power falls, in units of the peak's frequency
_FLANKS = (0.3, 0.6), (1.4, 1.7)
_MOST_BACKGROUND = 0.75  # of the power that is left in the band


@dataclass(frozen=True)
class Fall:
    """In dB: of the band's whole power, and of the spectrum beside the band."""

    band_db: float
    flanks_db: float = 0.0

    @classmethod
    def published(cls, grid: Grid) -> "Fall":
        return cls(TREMOR_FALL_DB if grid.peak_hz < TREMOR_BELOW_HZ else BETA_FALL_DB)

    @classmethod
    def recorded(cls, during: Recording, unit: str, density: Floats, grid: Grid) -> "Fall":
        """`unit` and `density` are those of the recording without stimulation."""
        check_signal(during, "The recording of --during")
        if during.unit != unit:
            raise InputError(
                f"The recording of --during is in {during.unit or 'no unit'} and the other in "
                f"{unit or 'no unit'}, so their powers cannot be compared. Export both alike."
            )
        own = Grid.of(grid.peak_hz, during.sample_rate_hz)
        samples = own.resampled(during.samples, during.sample_rate_hz)
        if statistics.usable_cycles(samples, own) < 20 or own.highest_hz < _FLANKS[1][1] * grid.peak_hz:
            raise InputError(
                f"The recording of --during is too short, slow or broken to show {grid.peak_hz:.3g} Hz. "
                "Give one with 30 cycles or more between gaps."
            )
        under = np.interp(
            statistics.frequencies_hz(grid), statistics.frequencies_hz(own), statistics.density(samples, own)
        )
        band, flanks = _within(grid, _AROUND), _within(grid, _FLANKS[0]) | _within(grid, _FLANKS[1])
        ratios = density[band].sum() / under[band].sum(), np.median(density[flanks] / under[flanks])
        return cls(*(10 * math.log10(ratio) for ratio in ratios))

    def depths_db(
        self, density: Floats, background: Floats, grid: Grid, band_hz: tuple[float, float] | None = None
    ) -> tuple[float, float]:
        """The falls of a patient's rhythm and background that add up to this one.

        The background falls as the flanks do, or further if the band could not otherwise fall so far.
        It never rises, since under stimulation that is artefact.
        """
        share = _background_share(density, background, grid, band_hz)
        left = 10 ** (-self.band_db / 10)
        on_background = min(10 ** (-max(self.flanks_db, 0) / 10), _MOST_BACKGROUND * left / share)
        on_rhythm = (left - on_background * share) / (1 - share)
        rhythm_db, background_db = np.clip(-10 * np.log10([on_rhythm, on_background]), -20, 120) + 0.0
        return float(rhythm_db), float(background_db)

    def shares(
        self, falls_db: Floats, density: Floats, background: Floats, grid: Grid, band_hz: tuple[float, float]
    ) -> Floats:
        """The shares of those two depths at which the band's whole power falls by each of `falls_db`."""
        share, tried = _background_share(density, background, grid, band_hz), np.linspace(0, 1, 101)
        left = 10 ** (-np.outer(tried, self.depths_db(density, background, grid, band_hz)) / 10)
        return np.asarray(
            np.interp(np.abs(falls_db), np.abs(10 * np.log10(left @ [1 - share, share])), tried)
        )


def _background_share(
    density: Floats, background: Floats, grid: Grid, band_hz: tuple[float, float] | None
) -> float:
    band = _within(grid, (band_hz[0] / grid.peak_hz, band_hz[1] / grid.peak_hz) if band_hz else _AROUND)
    return float(min(background[band].sum() / density[band].sum(), 0.95))


def _within(grid: Grid, span: tuple[float, float]) -> np.typing.NDArray[np.bool_]:
    relative = statistics.frequencies_hz(grid) / grid.peak_hz
    return (relative > span[0]) & (relative < span[1])
