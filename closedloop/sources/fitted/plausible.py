"""Other fits that a session would have allowed. Each is stored as its departure from the best fit.

A departure, and not a whole patient, so that a key which the user changes is changed in every one of them.
"""

import math
from itertools import zip_longest
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import Field

from closedloop.core.settings import Settings
from closedloop.sources.fitted.oscillator import from_polar, to_polar
from closedloop.sources.fitted.patient import PatientSettings
from closedloop.sources.fitted.responses import Polar, Wave

Added = Literal["frequency_hz", "growth_per_s", "shear_hz", "background_db", "direction_deg", "delay_ms"]
Multiplied = Literal[
    "amplitude",
    "saturation_per_s",
    "noise_per_s",
    "growth_sd_per_s",
    "growth_wander_s",
    "frequency_sd_hz",
    "frequency_wander_s",
    "gain_sd_db",
    "gain_wander_s",
    "size_per_uc",
]
_POLAR = "linear", "quadratic"
Patient = TypeVar("Patient", bound=PatientSettings)


class PlausibleFit(Settings):
    plus: dict[Added, float] = Field({})
    """What is added to each of these keys of the patient or of its `pulse`."""
    times: dict[Multiplied, Annotated[float, Field(ge=0, le=1e6)]] = Field({})
    """What each of these keys is multiplied by."""
    wave_per_uc: Wave = Field([])
    """What is added to `pulse.wave_per_uc`."""
    linear: Polar = (0.0, 0.0)
    """What is added to `pulse.linear`. Both are complex numbers: a size, and a direction in degrees."""
    quadratic: Polar = (0.0, 0.0)
    """What is added to `pulse.quadratic`, likewise."""

    @classmethod
    def between(cls, best: PatientSettings, other: PatientSettings) -> "PlausibleFit":
        """Of the background's change only the mean is kept."""
        old, new = _keys(best), _keys(other)
        for keys in (old, new):
            keys["background_db"] = math.fsum(keys["background_db"]) / max(1, len(keys["background_db"]))
        plus = {key: float(new[key] - old[key]) for key in get_args(Added)}
        plus["direction_deg"] = math.remainder(plus["direction_deg"], 360)
        pairs = zip_longest(old["wave_per_uc"], new["wave_per_uc"], fillvalue=0.0)
        return cls(
            plus={key: value for key, value in plus.items() if value},
            times={key: float(new[key] / old[key]) for key in get_args(Multiplied) if old[key]},
            wave_per_uc=[float(after - before) for before, after in pairs],
            **{key: to_polar(from_polar(new[key]) - from_polar(old[key])) for key in _POLAR},
        )

    def applied_to(self, best: Patient) -> Patient:
        """The result is not validated."""
        old = _keys(best)
        new: dict[str, Any] = {key: old[key] * factor for key, factor in self.times.items()}
        for key, step in self.plus.items():
            new[key] = [each + step for each in old[key]] if key == "background_db" else old[key] + step
        new["direction_deg"] = new.get("direction_deg", old["direction_deg"]) % 360
        new["delay_ms"] = max(0.0, new.get("delay_ms", old["delay_ms"]))
        new["wave_per_uc"] = list(map(sum, zip_longest(old["wave_per_uc"], self.wave_per_uc, fillvalue=0.0)))
        for term in (each for each in _POLAR if getattr(self, each)[0]):
            new[term] = to_polar(from_polar(old[term]) + from_polar(getattr(self, term)))
        of_pulse = {key: new.pop(key) for key in vars(best.pulse) if key in new}
        return best.model_copy(update={**new, "pulse": best.pulse.model_copy(update=of_pulse)})


def _keys(patient: PatientSettings) -> dict[str, Any]:
    return vars(patient) | vars(patient.pulse)
