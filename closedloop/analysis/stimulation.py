"""The table of delivered pulses, and the dose that they add up to."""

from typing import TypedDict

import numpy as np
import pandas as pd

from closedloop.analysis.circular import wrapped
from closedloop.analysis.reference import Truth
from closedloop.core.logbook import Logbook
from closedloop.core.values import Floats
from closedloop.scenario.plan import Plan


class StimulationMetrics(TypedDict):
    pulses: int
    rate_hz: float
    time_on_percent: float
    charge_uc: float
    energy_uj: float
    energy_with_recharge_uj: float
    power_uw: float


def pulse_table(plan: Plan, log: Logbook, truth: Truth) -> pd.DataFrame:
    """A row per pulse. Where any pulse was aimed, only the aimed ones count as `scored`."""
    stimulator, ticks = plan.scenario.stimulator, plan.step_times
    times_ns, amplitudes_ma = np.array(log.pulses.times_ns, np.int64), np.array(log.pulses.amplitudes_ma)
    steps = ticks.indices_at(times_ns)
    phases = truth.phase_at(steps, times_ns / 1e9 * ticks.rate_hz - steps)
    targets_deg = np.array(log.pulses.targets_deg)
    aimed = np.isfinite(targets_deg)
    return pd.DataFrame(
        {
            "time_s": times_ns / 1e9,
            "amplitude_ma": amplitudes_ma,
            "charge_uc": np.array(log.pulses.charges_uc),
            "energy_uj": stimulator.energy_uj(amplitudes_ma),
            "train_hz": np.array(log.pulses.trains_hz),
            "target_phase_deg": targets_deg % 360,
            "true_phase_deg": np.degrees(phases) % 360,
            "error_deg": np.degrees(wrapped(phases - np.radians(targets_deg))),
            "true_amplitude": truth.amplitude[steps].astype(np.float64),
            "scored": (times_ns >= plan.scored_from_ns) & np.isfinite(phases) & (aimed | ~aimed.any()),
        }
    )


def stimulation(plan: Plan, pulses: pd.DataFrame) -> StimulationMetrics:
    """The dose of the whole run. Rates are over the time after the baseline."""
    span_s = plan.duration_s - plan.baseline_s
    energy_uj = pulses.energy_uj.sum()
    return {
        "pulses": len(pulses),
        "rate_hz": len(pulses) / span_s,
        "time_on_percent": 100 * _holds_s(plan, pulses).sum() / span_s,
        "charge_uc": pulses.charge_uc.abs().sum(),
        "energy_uj": energy_uj,
        "energy_with_recharge_uj": energy_uj * (1 + 1 / plan.scenario.stimulator.recharge_ratio),
        "power_uw": energy_uj / span_s,
    }


def stimulated_spans(plan: Plan, pulses: pd.DataFrame) -> tuple[Floats, Floats]:
    """When stimulation went on and off."""
    times_s = pulses.time_s.to_numpy()
    ends_s = times_s + _holds_s(plan, pulses)
    # A train's pulses are timed to the nanosecond, and by a clock that may drift.
    is_first = times_s - np.append(-np.inf, ends_s[:-1])[: len(times_s)] > 1e-4
    return times_s[is_first], ends_s[np.roll(is_first, -1)]


def _holds_s(plan: Plan, pulses: pd.DataFrame) -> Floats:
    """A pulse keeps stimulation on until the next, up to one period of its train or else one cycle."""
    longest_s = 1 / pulses.train_hz.fillna(plan.band_hz[0]).to_numpy()
    return np.asarray(np.minimum(longest_s, np.diff(pulses.time_s, append=plan.duration_s)))
