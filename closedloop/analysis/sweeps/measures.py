"""The metrics that a sweep summarises over seeds."""

from typing import NamedTuple


class Measure(NamedTuple):
    name: str
    unit: str
    is_angle: bool = False  # a direction on the circle, as opposed to a size in degrees

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


DECIBELS, PERCENT = "suppression.band_power_db", "suppression.amplitude_percent"
ERROR, ENERGY, POWER = "targeting.mean_abs_error_deg", "stimulation.energy_uj", "stimulation.power_uw"
COVERED, OTHER = "detection.covered_percent", "detection.other_percent"
# Of a chronic scenario, in the order of its report
OVER_DAYS = {
    "programmed.above_target_gain_points": Measure("Gain in time under the target", "points"),
    "programmed.mean_ma": Measure("Mean current", "mA"),
    "programmed.at_lower_percent": Measure("At the lower limit", "%"),
    "programmed.at_upper_percent": Measure("At the upper limit", "%"),
    "programmed.in_window_percent": Measure("In the therapeutic window", "%"),
}

# What each would be with no rhythm, or with stimulation at random times.
NULLS = {
    ERROR: "targeting.noise_abs_error_deg",
    "estimation.mean_abs_error_deg": "estimation.noise_abs_error_deg",
    COVERED: "detection.random.covered_percent",
    OTHER: "detection.random.other_percent",
}

MEASURES = {
    DECIBELS: Measure("Suppression", "dB"),
    PERCENT: Measure("Fall in amplitude", "%"),
    "suppression.settled_db": Measure("Settled suppression", "dB"),
    "suppression.settling_s": Measure("Time to settle", "s"),
    COVERED: Measure("Burst time covered", "%"),
    NULLS[COVERED]: Measure("Covered at random", "%"),
    OTHER: Measure("Other time stimulated", "%"),
    NULLS[OTHER]: Measure("Other time at random", "%"),
    "detection.onset_delay_ms": Measure("Onset delay", "ms"),
    "detection.offset_delay_ms": Measure("Offset delay", "ms"),
    ERROR: Measure("Absolute phase error", "°"),
    NULLS[ERROR]: Measure("Chance level", "°"),
    "estimation.noise_abs_error_deg": Measure("Estimator's chance level", "°"),
    "targeting.mean_error_deg": Measure("Phase bias", "°", is_angle=True),
    "targeting.mean_phase_deg": Measure("Phase of the pulses", "°", is_angle=True),
    "targeting.circular_sd_deg": Measure("Circular SD of the pulses", "°"),
    "targeting.plv": Measure("Phase-locking value", ""),
    "targeting.within_30_deg": Measure("Share of pulses within 30°", ""),
    "estimation.mean_abs_error_deg": Measure("Estimator's absolute error", "°"),
    "estimation.mean_error_deg": Measure("Estimator's bias", "°", is_angle=True),
    "stimulation.pulses": Measure("Pulses", ""),
    "stimulation.time_on_percent": Measure("Duty cycle", "%"),
    ENERGY: Measure("Energy", "µJ"),
    POWER: Measure("TEED per second", "µW"),
    "bursts.run.mean_duration_ms": Measure("Burst duration", "ms"),
    "bursts.run.time_percent": Measure("Time in bursts", "%"),
    "latency.total_ms": Measure("Loop delay", "ms"),
    **OVER_DAYS,
    "programmed.teed_uw": Measure("TEED", "µW"),
    "programmed.reversals_per_h": Measure("Reversals", "per hour"),
    "programmed.above_target_percent": Measure("Power above the target", "%"),
    "programmed.band_power_gain_db": Measure("Gain in band power", "dB"),
    "programmed.in_window_gain_points": Measure("Gain in the therapeutic window", "points"),
}
