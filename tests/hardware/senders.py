"""The time stamps that programs give their samples, made from when each would push them."""

import numpy as np

WAYS = ("single", "bursts", "chunks", "ragged")
STAMPS = ("none", "exact", "jittered")


def pushes(way, stamps, lost=(), *, seed=0, rate_hz=500, seconds=12, drift_ppm=0, stalls=0, late_ms=0.3):
    """The true numbers and the stamps of the samples in each push.

    The sender wakes, a little late, and pushes what is due: by `push_sample`, at once (`single`) or every
    30 ms (`bursts`); or by `push_chunk`, in tens (`chunks`) or every 20 ms (`ragged`). Without a stamp of
    the sender's, LSL reads the clock at each push, and counts back from a chunk's last sample.
    """
    generator, count = np.random.default_rng(seed), seconds * rate_hz
    true_hz, size = rate_hz * (1 + drift_ppm / 1e6), 10 if way == "chunks" else 1
    stalls_s = sorted(generator.uniform(0, seconds - 1, stalls))
    is_kept, now_s, sent = ~np.isin(np.arange(2 * count), list(lost)), 0.0, 0
    while sent < count:
        now_s = {"bursts": now_s + 0.03, "ragged": now_s + 0.02}.get(way, (sent + size) / true_hz)
        now_s += generator.exponential(late_ms / 1000)
        if stalls_s and now_s > stalls_s[0]:
            now_s += generator.uniform(0.01, 0.4)
            del stalls_s[0]
        due = int(now_s * true_hz) // size * size
        each = max(1, due - sent) if way == "ragged" else size
        for n, first in enumerate(range(sent, due, each)):
            if len(numbers := first + np.flatnonzero(is_kept[first : first + each])):
                stamp_s = now_s + 1e-5 * n if stamps == "none" else numbers[-1] / true_hz
                stamp_s += generator.normal(0, 3e-4) if stamps == "jittered" else 0
                yield numbers, 5e4 + stamp_s - np.arange(len(numbers))[::-1] / rate_hz
        sent = due
