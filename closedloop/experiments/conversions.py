"""A run's traces in the forms of other packages: a pandas table and an MNE Raw."""

from typing import Any

import numpy as np
import pandas as pd

from closedloop.analysis.run import Run, signal_unit
from closedloop.core.errors import InputError, suggest
from closedloop.core.traces import Series, Traces
from closedloop.recordings.quality import MICROVOLTS, standard_unit

_SIGNALS = "measured", "signal", "sham_signal"
_OF_THE_AMPLIFIER = "measured", "estimated_phase", "estimated_amplitude", "estimated_frequency"
_OF_THE_SOURCE = "signal", "true_phase", "true_amplitude", "sham_signal", "sham_amplitude"


def as_data_frame(traces: Traces, rate: str) -> pd.DataFrame:
    rate_hz, series = _at_rate(traces, rate)
    times_s = np.arange(len(next(iter(series.values())))) / rate_hz
    later = {"estimated_for_s": times_s + traces.horizon_s} if "estimated_phase" in series else {}
    return pd.DataFrame({"time_s": times_s, **series, **later})


def as_raw(run: Run, rate: str) -> Any:
    import mne
    from mne.io.constants import FIFF

    rate_hz, series = _at_rate(run.traces, rate)
    own = signal_unit(run.metrics)
    unit, to_standard = standard_unit(own)
    is_voltage = unit == MICROVOLTS
    of_signal = {MICROVOLTS: FIFF.FIFF_UNIT_V, "T": FIFF.FIFF_UNIT_T}.get(unit, FIFF.FIFF_UNIT_NONE)
    others = {"phase": FIFF.FIFF_UNIT_RAD, "frequency": FIFF.FIFF_UNIT_HZ}

    kinds = ["dbs" if is_voltage and name in _SIGNALS else "misc" for name in series]
    info = mne.create_info(list(series), rate_hz, kinds)
    samples = np.array(list(series.values()), np.float64)
    for channel, row in zip(info["chs"], samples, strict=True):
        quantity = channel["ch_name"].rpartition("_")[2]
        channel["unit"] = others.get(quantity, of_signal)
        if is_voltage and quantity not in others:
            row *= 1e-6 * to_standard
    notes = [f"Made by closedloop. Signals and amplitudes are in {'V' if is_voltage else own or 'a.u.'}."]
    if "estimated_phase" in series:
        notes.append(f"An estimate describes the time {run.traces.horizon_s:g} s after its sample.")
    # A FIF file holds its description as Latin-1.
    info["description"] = " ".join(notes).encode("latin-1", "replace").decode("latin-1")
    raw = mne.io.RawArray(samples, info, verbose="error")
    return raw.set_annotations(mne.Annotations(run.pulses.time_s.to_numpy(), 0.0, "pulse"))


def _at_rate(traces: Traces, rate: str) -> tuple[float, dict[str, Series]]:
    """Nothing is resampled. A signal would alias if only some of its steps were taken, so it is left out."""
    if rate not in (rates := ("amplifier", "source")):
        raise InputError(f"rate: {rate!r:.60} is unknown. {suggest(str(rate), rates)}")
    source = {name: each for name in _OF_THE_SOURCE if (each := getattr(traces, name)) is not None}
    if rate == "source":
        return traces.step_rate_hz, source
    stride = round(traces.step_rate_hz / traces.sample_rate_hz)
    series = {name: getattr(traces, name) for name in _OF_THE_AMPLIFIER}
    series |= {name: each[::stride] for name, each in source.items() if stride == 1 or name not in _SIGNALS}
    return traces.sample_rate_hz, series
