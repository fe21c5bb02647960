"""Where a live stream's own time stands on the wall clock.

`control` measures a sample's age against the promptest packet so far, and also by its time stamp where the
stream is another program's. It follows a clock that is up to 2,000 ppm slow. The samples of a slower one grow
stale.
"""

from array import array

import numpy as np
from scipy import stats

_MOST_DRIFT_PPM = 2000
_LEAST_DRIFT_SPAN_S = 5
_STRETCHES = 20


class SampleClock:
    """Arrival never dates a sample. It only tells which sample is being taken now.

    The packet that came soonest after its own time sets the offset between the two clocks, and any other
    is older by as much as it came later. The offset may creep up to follow a slow clock, but far too
    slowly to hide a backlog.
    """

    def __init__(self) -> None:
        self._offset_ns = 0
        self._times_ns, self._lags_ns = array("q"), array("q")

    def observe(self, device_ns: int, wall_ns: int) -> int:
        """Note that the sample of `device_ns` was read at `wall_ns`, and return how overdue it was."""
        lag_ns = wall_ns - device_ns
        if self._times_ns:
            creep_ns = (device_ns - self._times_ns[-1]) * _MOST_DRIFT_PPM // 1_000_000
            self._offset_ns = min(lag_ns, self._offset_ns + creep_ns)
        else:
            self._offset_ns = lag_ns
        self._times_ns.append(device_ns)
        self._lags_ns.append(lag_ns)
        return lag_ns - self._offset_ns

    def device_ns(self, wall_ns: int) -> int:
        """The time of the newest sample that could have arrived by `wall_ns`."""
        return wall_ns - self._offset_ns

    def drift_ppm(self) -> float | None:
        """How much faster than the wall clock the stream ran, by the promptest packet of each stretch."""
        times_ns, lags_ns = np.array(self._times_ns), np.array(self._lags_ns)
        if len(times_ns) < _STRETCHES or times_ns[-1] - times_ns[0] < _LEAST_DRIFT_SPAN_S * 1e9:
            return None
        stretches = np.array_split(np.arange(len(times_ns)), _STRETCHES)
        promptest = [stretch[lags_ns[stretch].argmin()] for stretch in stretches]
        slope = float(stats.theilslopes(lags_ns[promptest] - lags_ns[0], times_ns[promptest]).slope)
        return -1e6 * slope / (1 + slope) if slope > -1 else None
