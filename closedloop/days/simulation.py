"""The loop over days: a step for each average of the band power, and a summary for every ten minutes."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from closedloop.core.kernels import Struct, kernel, struct
from closedloop.core.randomness import Streams
from closedloop.core.timing import nanoseconds
from closedloop.core.values import Flags, Floats, Integers
from closedloop.days.course import Course
from closedloop.days.dose_curve import settled_db
from closedloop.days.implant import ImplantSettings
from closedloop.days.scenario import ChronicScenario
from closedloop.policies.ramp_rule import compare, ramp
from closedloop.recordings.implant.timeline import POINT_S
from closedloop.sources.fitted.responses import TrainResponse
from closedloop.sources.fitted.train_effect import dose_curve, effect_fields, relax, share_at

AT_LIMIT = 0.05  # of the range of current
LINEAR_EVERY_S = 60.0

# The first are means over a point's steps. A stay is the longest that was reached within the point.
MEANS = "ma", "square_ma", "power", "at_lower", "at_upper", "above_target", "too_little", "too_much"
POINT = np.dtype([(name, np.float64) for name in (*MEANS, "reversals_per_h", "lower_stay_s", "upper_stay_s")])
Points = NDArray[Any]  # of POINT

_LEAST_SAMPLED_DAYS, _SAMPLED_STEPS = 2, 520_000
_SHORTEST_POINT_S, _RAMPS_A_POINT = 60.0, 100


@dataclass(frozen=True)
class Days:
    """A patient's days, on which any setting can be tried. All settings meet the same fast variation."""

    scenario: ChronicScenario
    course: Course
    response: TrainResponse
    target_power: float
    step_s: float
    fast: Floats  # the averages that the implant would take of a steady power of 1
    starts: Integers  # for each point, where in them it begins
    point_s: float = POINT_S  # how much of each point is simulated

    @classmethod
    def of(cls, scenario: ChronicScenario) -> Self:
        generator, response = Streams(scenario.seed).generator, scenario.dose_response.response()
        course = scenario.patient.course(response, generator("days"))
        target = scenario.analysis.target_power or daytime_percentiles(scenario, course, 75)[0]
        step_s, fast = _averages(scenario, generator("fast variation"), in_doubt=False)
        starts = generator("stretches").integers(len(fast) - round(POINT_S / step_s), size=len(course))
        return cls(scenario, course, response, target, step_s, fast, starts)

    @property
    def steps_a_point(self) -> int:
        return round(self.point_s / self.step_s)

    def on(self, days: Integers) -> Self:
        chosen = np.isin(self.course.day, days)
        return replace(self, course=self.course[chosen], starts=self.starts[chosen])

    def sampled(self) -> Self:
        """Enough of the days, evenly spread, for work that is repeated hundreds of times.

        A loop with quick ramps soon forgets its past, so a part of each point will do for it.
        """
        implant, days = self.scenario.implant, self.course.days
        needed_s = max(
            _RAMPS_A_POINT * max(implant.ramp_up_s, implant.ramp_down_s, self.step_s), _SHORTEST_POINT_S
        )
        thinned = replace(self, point_s=needed_s) if needed_s < self.point_s else self
        count = max(
            _LEAST_SAMPLED_DAYS, _SAMPLED_STEPS * len(days) // (len(self.course) * thinned.steps_a_point)
        )
        if count >= len(days):
            return thinned
        return thinned.on(days[(2 * np.arange(count) + 1) * len(days) // (2 * count)])

    def plausible(self) -> list[Self]:
        """The same Timeline, with each plausible dose-response curve and fast variation."""
        generator = Streams(self.scenario.seed).generator("plausible variations")
        return [
            replace(self, response=response, fast=_averages(self.scenario, generator, in_doubt=True)[1])
            for response in self.scenario.dose_response.plausible()
        ]

    def simulate(self, implant: ImplantSettings) -> Points:
        """`implant` may differ from the scenario's in all but its averaging."""
        course, response = self.course, self.response
        recorded_db = settled_db(response, course.recorded_ma, self.scenario.patient.recorded_width_us)
        body = struct(depth=response.depth_db * math.log(10) / 10, **effect_fields(response, 1 / self.step_s))
        points = np.zeros(len(course), POINT)
        _simulate(
            implant.rule().start(),
            self._device(implant),
            body,
            dose_curve(response),
            (course.recorded / 10 ** (recorded_db / 10), course.least_ma, course.most_ma),
            course.follows_a_gap,
            self.fast,
            self.starts,
            points,
        )
        for name in MEANS:
            points[name] /= self.steps_a_point
        points["reversals_per_h"] *= 3600 / (self.steps_a_point * self.step_s)
        return points

    def _device(self, implant: ImplantSettings) -> Struct:
        lower_ma, upper_ma = implant.lower_limit_ma, implant.upper_limit_ma
        near_ma = AT_LIMIT * (upper_ma - lower_ma) + 1e-9
        return struct(
            steps=self.steps_a_point,
            step_s=self.step_s,
            step_ns=nanoseconds(s=self.step_s),
            uc_per_ma=implant.pulse_width_us / 1000,
            lower_ma=lower_ma,
            upper_ma=upper_ma,
            at_lower_ma=lower_ma + near_ma,
            at_upper_ma=upper_ma - near_ma,
            target=self.target_power,
            ma=implant.steady_ma
            if implant.mode == "off"
            else min(max(implant.steady_ma, lower_ma), upper_ma),
            ramps=implant.mode not in ("off", "linear"),
            linear_steps=max(1, round(LINEAR_EVERY_S / self.step_s)) if implant.mode == "linear" else 0,
            amplitudes=0.0,
            counted=0,
        )


def daytime_percentiles(scenario: ChronicScenario, course: Course, *percentiles: float) -> list[float]:
    """Of the Timeline as recorded. One with no daytime gives those of its night."""
    is_day = course.within(scenario.analysis.day_hours)
    found: list[float] = np.percentile(course.recorded[is_day | ~is_day.any()], percentiles).tolist()
    return found


def _averages(
    scenario: ChronicScenario, generator: np.random.Generator, in_doubt: bool
) -> tuple[float, Floats]:
    detector = scenario.implant.detector
    detector = detector._replace(interval_ms=scenario.variation.interval_ms or detector.interval_ms)
    windows = detector.windows_in(scenario.implant.averaging_ms)
    powers = scenario.variation.draw(detector.interval_ms, generator, in_doubt=in_doubt)
    averages = powers[: len(powers) // windows * windows].reshape(-1, windows) @ np.full(windows, 1 / windows)
    return windows * detector.interval_ms / 1000, averages


@kernel
def _simulate(
    rules: Struct,
    devices: Struct,
    bodies: Struct,
    curve: Floats,
    course: tuple[Floats, Floats, Floats],
    follows_a_gap: Flags,
    fast: Floats,
    starts: Integers,
    points: Points,
) -> None:
    """`course` has the unstimulated power and the therapeutic window. The loop runs on across a gap."""
    rule, device, body, (unstimulated, least_ma, most_ma) = rules[0], devices[0], bodies[0], course
    ma, direction, time_ns, lower_stay, upper_stay = device.ma, 0, 0, 0, 0
    share = body.effect = share_at(curve, ma * device.uc_per_ma)
    effect, gain = math.nan, 1.0
    for number in range(len(points)):
        point = points[number]
        if follows_a_gap[number]:
            lower_stay = upper_stay = 0
        for k in range(starts[number], starts[number] + device.steps):
            relaxed = relax(body, share)
            if relaxed != effect:
                effect, gain = relaxed, math.exp(-body.depth * relaxed)
            power = unstimulated[number] * gain * fast[k]

            point.ma += ma
            point.square_ma += ma * ma
            point.power += power
            point.above_target += power > device.target
            point.too_little += ma < least_ma[number]
            point.too_much += ma > most_ma[number]
            lower_stay = (lower_stay + 1) * (ma <= device.at_lower_ma)
            upper_stay = (upper_stay + 1) * (ma >= device.at_upper_ma)
            point.at_lower += lower_stay > 0
            point.at_upper += upper_stay > 0
            point.lower_stay_s = max(point.lower_stay_s, lower_stay * device.step_s)
            point.upper_stay_s = max(point.upper_stay_s, upper_stay * device.step_s)

            time_ns += device.step_ns
            if device.ramps:
                device.ma = ramp(rule, device.step_s) * device.upper_ma
                compare(rule, power, device.step_ns, time_ns)
            elif device.linear_steps:
                _follow_linearly(device, rule, power)
            if abs(device.ma - ma) > 1e-12:
                turn = 1 if device.ma > ma else -1
                point.reversals_per_h += turn == -direction
                ma, direction = device.ma, turn
                share = share_at(curve, ma * device.uc_per_ma)


@kernel
def _follow_linearly(device: Any, rule: Any, power: float) -> None:
    """As Newronika's AlphaDBS does: the current follows the mean amplitude, the root of the power."""
    device.amplitudes += math.sqrt(power)
    device.counted += 1
    if device.counted == device.linear_steps:
        low, high = math.sqrt(rule.lower), math.sqrt(rule.upper)
        share = min(max((device.amplitudes / device.counted - low) / (high - low), 0.0), 1.0)
        device.ma = device.lower_ma + share * (device.upper_ma - device.lower_ma)
        device.amplitudes, device.counted = 0.0, 0
