"""Signs that a channel is not what its user takes it for.

The reader warns of a channel that is clipped, wholly flat, marked as bad, or whose spread is outside 0.05 µV
to 50 mV. A stretch that holds one value for at least a second and 20 samples is a gap. Shorter ones stay as
signal, and so does a channel that is wholly flat or only steps between flat levels.
"""

from collections.abc import Sequence

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.percentiles import percentile
from closedloop.core.values import Floats
from closedloop.recordings.stream import Channel, counted

MICROVOLTS = "µV"
_IN_MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "µV": 1.0, "μV": 1.0, "nV": 1e-3}
_PREFIXES = {"micro": "u", "milli": "m", "nano": "n", "volts": "V", "volt": "V", "v": "V"}

# From below an implant's noise floor to above the largest muscle potential.
PLAUSIBLE_MICROVOLTS = (0.05, 50_000.0)

# A signal that holds one value for this long, in seconds and in samples, is not being measured.
_FLAT_S, _FLAT_SAMPLES = 1.0, 20


def standard_unit(unit: str) -> tuple[str, float]:
    """Return the unit in which samples are given out, and the factor to it: voltages become µV."""
    symbol = unit.lower()
    for word, letter in _PREFIXES.items():
        symbol = symbol.replace(word, letter)
    return (MICROVOLTS, _IN_MICROVOLTS[symbol]) if symbol in _IN_MICROVOLTS else (unit, 1.0)


def common_unit(channels: Sequence[Channel]) -> tuple[str, tuple[float, ...], tuple[str, ...]]:
    """Return the standard unit of a channel or a pair, each one's factor to it, and notes that say so."""
    units, factors = zip(*(standard_unit(channel.unit) for channel in channels), strict=True)
    if len(set(units)) > 1:
        raise InputError(
            f"the channels of {'-'.join(channel.name for channel in channels)} have different units "
            f"({' and '.join(unit or 'none' for unit in units)}), so they cannot be subtracted. Give "
            "--channel another pair."
        )
    notes = tuple(
        f"Converted channel {channel.name} from {channel.unit} to {units[0]}."
        for channel, factor in zip(channels, factors, strict=True)
        if factor != 1
    )
    return units[0], factors, notes


def count_gaps(samples: Floats) -> tuple[int, int]:
    """Return the number of gaps and the number of samples in them."""
    missing = np.isnan(samples)
    return int(missing[0]) + int(np.count_nonzero(missing[1:] > missing[:-1])), int(missing.sum())


def blank_flat_stretches(samples: Floats, sample_rate_hz: float, name: str) -> list[str]:
    """Turn flat stretches into gaps, in place, and return a warning if there are any.

    A wholly flat channel is left for `check` to name. One that only steps between flat levels, as a
    trigger does, has no signal to drop out of, and is left too.
    """
    same = np.concatenate([[False], samples[1:] == samples[:-1], [False]])
    edges = np.flatnonzero(same[1:] != same[:-1])
    starts, stops = edges[::2], edges[1::2] + 1
    is_long = stops - starts >= max(_FLAT_S * sample_rate_hz, _FLAT_SAMPLES)
    if not is_long.any() or np.nanmin(samples) == np.nanmax(samples):
        return []
    starts, stops = starts[is_long], stops[is_long]
    flat_s = (stops - starts).sum() / sample_rate_hz
    if (np.isin(samples, samples[starts]) | np.isnan(samples)).all():
        return [f"Channel {name} is flat but for steps between levels, like a trigger."]
    for start, stop in zip(starts, stops, strict=True):
        samples[start:stop] = np.nan
    how = "on end, which is left out as a gap"
    if len(starts) > 1:
        how = f"in {len(starts):,} stretches, which are left out as gaps"
    return [f"Channel {name} is flat for {flat_s:.3g} s {how}."]


def check(samples: Floats, name: str, unit: str) -> tuple[list[str], bool]:
    """Return a warning for each of a flat channel, clipping and an implausible size; and whether it clips."""
    missing = np.isnan(samples)
    values = samples[~missing] if missing.any() else samples
    if len(values) < 2:
        return [], False
    low, high = values.min(), values.max()
    if low == high:
        return [f"Channel {name} is flat: every sample is {low:g}."], False
    warnings = []
    if clipped := _clipped(values, high) + _clipped(values, low):
        warnings.append(
            f"Channel {name} looks clipped: {counted(clipped, 'sample')} "
            f"({100 * clipped / len(values):.2g}%) sit at its extremes."
        )
    return warnings + check_scale(values, name, unit, "file"), clipped > 0


def check_scale(values: Floats, name: str, unit: str, origin: str) -> list[str]:
    """Return a warning if these finite values are too large or too small for their unit."""
    some = values[:: 1 + len(values) // 1_000_000]
    spread = (percentile(some, 75) - percentile(some, 25)) / 1.349  # the standard deviation, were it Gaussian
    if unit == MICROVOLTS and spread and not PLAUSIBLE_MICROVOLTS[0] <= spread <= PLAUSIBLE_MICROVOLTS[1]:
        return [
            f"Channel {name} varies by about {spread:.2g} µV, which is implausible for a body signal: the "
            f"{origin}'s unit is probably wrong. Phase is unaffected, but amplitudes and thresholds are."
        ]
    return []


def _clipped(values: Floats, extreme: float) -> int:
    """Count the samples at `extreme` if they pile up there.

    The crests of a quantised sinusoid also repeat, but not much more often than the next level.
    """
    at = values == extreme
    count = int(at.sum())
    if count < 5 or not (at[1:] & at[:-1]).any():
        return 0
    below = values.max(where=values < extreme, initial=-np.inf)
    neighbour = below if np.isfinite(below) else values.min(where=values > extreme, initial=np.inf)
    held = (at[2:] & at[1:-1] & at[:-2]).any()
    return count if held and count > 4 * np.count_nonzero(values == neighbour) else 0
