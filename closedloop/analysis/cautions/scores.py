"""Warnings about scores that are missing, no better than their null, or still moving."""

from collections.abc import Iterator

from closedloop.analysis.jackknife import Interval
from closedloop.analysis.run import Measurements
from closedloop.core.cautions import Caution
from closedloop.core.documents import or_nan
from closedloop.scenario.plan import Plan

_NULL_DOUBT_DEG = 2  # the null's own error
_LATE_SHARE = 0.4  # of the time after the baseline


def cautions(plan: Plan, metrics: Measurements) -> Iterator[Caution]:
    targeting, is_filtered = metrics["targeting"], metrics["rhythm"]["true_phase"] == "hilbert"
    if plan.scenario.policy.kind != "none" and not metrics["stimulation"]["pulses"]:
        yield Caution("no-pulses", "No pulse was delivered.")
    elif metrics["stimulation"]["pulses"] and not targeting["pulses"]:
        yield Caution(
            "no-pulses-scored",
            "No pulse was scored: each fell before analysis.settle_s, or too near an end or a gap.",
        )
    # Where pulses weaken the rhythm, a large error can be a sign of success.
    if is_filtered and metrics["bursts"]["sham"] is None and not plan.donor:
        yield from like_noise(
            "The phase error",
            or_nan(targeting["mean_abs_error_deg"]),
            targeting["mean_abs_error_interval_deg"],
            or_nan(targeting["noise_abs_error_deg"]),
        )
    if (metrics["suppression"]["settling_s"] or 0) > _LATE_SHARE * (plan.duration_s - plan.baseline_s):
        yield Caution(
            "not-settled",
            "The suppression was still changing halfway through, so it may not have settled. Lengthen the "
            "run.",
        )


def like_noise(subject: str, error_deg: float, interval_deg: Interval, noise_deg: float) -> Iterator[Caution]:
    if (interval_deg[1] if interval_deg else error_deg) > noise_deg - _NULL_DOUBT_DEG:
        yield Caution(
            "chance-level",
            f"{subject}, {error_deg:.1f}°, is not clearly below the chance level of {noise_deg:.1f}°, from "
            "surrogate noise. Band-passed noise can be forecast too, so this error is no evidence of a "
            "rhythm. Check the channel and the band with `closedloop inspect`.",
        )
