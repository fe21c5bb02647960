"""The models on which validate_fits.py checks a fit's predictions: a scenario each, and what to change."""

import numpy as np

STRONG = {"stimulator.amplitude_ma": 10}
# An alpha rhythm of the fit's own family, and responses for it.
ALPHA = {
    "kind": "fitted",
    "frequency_hz": 10,
    "growth_per_s": 2,
    "saturation_per_s": 4,
    "noise_per_s": 3,
    "background_hz": [1, 100],
    "background_db": [-12, -32],
}
KICK_AND_WAVE = {
    "size_per_uc": 2,
    "direction_deg": 70,
    "delay_ms": 40,
    "wave_step_ms": 25,
    "wave_per_uc": [0, -3, 1, 2, 1, 0],
}
STEADY = ALPHA | {"frequency_hz": 12, "growth_per_s": 5, "saturation_per_s": 5, "noise_per_s": 2}
_LAGS_S = np.arange(100) * 0.008
RINGING = {
    "wave_step_ms": 8,
    "wave_per_uc": (-2 * np.exp(-_LAGS_S / 0.15) * np.sin(24 * np.pi * _LAGS_S)).tolist(),
}


def rig(source: dict, band_hz: list[float], amplitude_ma: float, noise_sd: float = 0.02) -> tuple[str, dict]:
    values = {
        "estimator.band_hz": band_hz,
        "stimulator.amplitude_ma": amplitude_ma,
        "amplifier.noise_sd": noise_sd,
    }
    return "beta-bursting", {"source": source, **values}


# The fit was developed on these.
DEVELOPMENT = {
    "tremor-phase-locked": ("tremor-phase-locked", {}),
    "duchet-patient-1": ("duchet-patient-1", STRONG),
    "duchet-patient-6": ("duchet-patient-6", STRONG),
    "alpha-with-wave": rig(ALPHA | {"pulse": KICK_AND_WAVE}, [8, 13], 3),
    "beta-bursting": ("beta-bursting", {}),
    "stn-gpe-rate": ("beta-phase-locked", {"source": {"kind": "stn-gpe-rate"}, "stimulator.amplitude_ma": 3}),
    "duchet-patient-5": ("duchet-patient-5", {"stimulator.amplitude_ma": 0.8}),
    "duchet-6-slow": (
        "duchet-patient-6",
        {
            "source.frequency_hz": 4.8,
            "source.delay_ms": 0,
            "amplifier.noise_sd": 0.005,
            "stimulator.amplitude_ma": 5,
        },
    ),
    "tremor-7-hz": rig(
        {"kind": "wilson-cowan", "frequency_hz": 7, "noise": 0.03, "delay_ms": 60}, [4, 10], 5
    ),
    "kuramoto-25-hz": rig({"kind": "kuramoto", "oscillators": 100, "frequency_hz": 25}, [20, 30], 0.6, 0.3),
    "kuramoto-9-hz": rig(
        {"kind": "kuramoto", "oscillators": 50, "frequency_hz": 9, "coupling_per_s": 7, "dose_spread": 1},
        [6, 12],
        1,
        0.2,
    ),
    "van-der-pol": rig(
        {"kind": "bonhoeffer-van-der-pol", "oscillators": 50, "frequency_hz": 8, "step_ms": 0.5},
        [5, 11],
        1.5,
        0.3,
    ),
    "stn-gpe-mild": rig({"kind": "stn-gpe-rate", "severity": 0.5, "cortex_sd_hz": 4}, [18, 32], 1, 2),
    "cortex-delayed": ("patient-cortex", {"source.pulse.delay_ms": 25, "stimulator.amplitude_ma": 3}),
    "g2-delayed": (
        "patient-tremor-g2",
        {"source.pulse.delay_ms": 100, "source.pulse.direction_deg": 90, "stimulator.amplitude_ma": 4},
    ),
    "only-kicked": rig(STEADY | {"pulse": {"size_per_uc": 2, "direction_deg": 90}}, [9, 15], 2),
    "only-covered": rig(STEADY | {"pulse": RINGING}, [9, 15], 2),
}


def wilson_cowan(
    frequency_hz: float, delay_ms: float, amplitude_ma: float, **keys: float
) -> tuple[str, dict]:
    source = {"kind": "wilson-cowan", "frequency_hz": frequency_hz, "delay_ms": delay_ms, **keys}
    return rig(source, [0.6 * frequency_hz, 1.4 * frequency_hz], amplitude_ma)


# No fit had seen these when the method was fixed. To keep that true, change them if you develop on them.
FRESH = {
    "tremor-4.5-hz": wilson_cowan(4.5, 0, 5, noise=0.02),
    "tremor-6-hz": wilson_cowan(6, 110, 6, noise=0.04),
    "duchet-1-fast": ("duchet-patient-1", STRONG | {"source.frequency_hz": 5.8, "source.delay_ms": 50}),
    "duchet-6-fast": (
        "duchet-patient-6",
        {"source.frequency_hz": 5.6, "source.delay_ms": 90, "stimulator.amplitude_ma": 7},
    ),
    "kuramoto-15-hz": rig(
        {"kind": "kuramoto", "oscillators": 60, "frequency_hz": 15, "coupling_per_s": 6}, [11, 19], 1.5, 0.1
    ),
    "kuramoto-6-hz": rig(
        {"kind": "kuramoto", "oscillators": 40, "frequency_hz": 6, "coupling_per_s": 6}, [3.5, 8.5], 3, 0.1
    ),
    "van-der-pol-10-hz": rig(
        {"kind": "bonhoeffer-van-der-pol", "oscillators": 40, "frequency_hz": 10, "step_ms": 0.5},
        [7, 13],
        3,
        0.2,
    ),
    "stn-gpe-moderate": rig({"kind": "stn-gpe-rate", "severity": 0.7, "cortex_sd_hz": 5}, [16, 30], 2, 1),
    "stn-delayed": ("patient-stn", {"source.pulse.delay_ms": 15, "source.pulse.direction_deg": 200}),
    "percept-turned": ("patient-percept", {"source.pulse.direction_deg": 120, "stimulator.amplitude_ma": 3}),
    "s6-delayed": ("patient-tremor-s6", {"source.pulse.delay_ms": 60, "stimulator.amplitude_ma": 3}),
    "alpha-late-kick": rig(ALPHA | {"pulse": {"size_per_uc": 2.5, "delay_ms": 80}}, [8, 13], 2),
    "alpha-covered": rig(
        ALPHA | {"pulse": {"wave_step_ms": 25, "wave_per_uc": [0, 2, 0, -3, 0, 2, 0, -1, 0]}}, [8, 13], 2
    ),
    "steady-with-wave": rig(STEADY | {"pulse": KICK_AND_WAVE | {"direction_deg": 200}}, [9, 15], 2),
}
