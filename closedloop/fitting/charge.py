"""The pulse that gives a session's charge in the scenario of its fit."""

import math

from closedloop.devices.stimulator_settings import StimulatorSettings

_USUAL = StimulatorSettings()


def stimulator_for(charge_uc: float) -> StimulatorSettings:
    """The usual pulse, made longer if its current would pass the limit. Its charge is less only where the
    safety limits demand that."""
    longest = StimulatorSettings(amplitude_ma=0.0, pulse_width_us=1000.0)
    charge_uc = min(charge_uc, 0.9999 * longest.charge_uc(longest.limit_ma))
    width_us = max(_USUAL.pulse_width_us, 10.0 * math.ceil(100 * charge_uc / _USUAL.max_amplitude_ma - 1e-9))
    return StimulatorSettings(
        amplitude_ma=float(f"{1000 * charge_uc / width_us:.5g}"), pulse_width_us=width_us
    )
