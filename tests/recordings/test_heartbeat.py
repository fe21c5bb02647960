import numpy as np
import pytest
from scipy import signal

from closedloop.recordings import read
from closedloop.recordings.heartbeat import find_heartbeat

RNG = np.random.default_rng(0)
TIMES = np.arange(30 * 250) / 250
NOISE = RNG.standard_normal((3, len(TIMES)))


def ecg(times_s, beats_s):
    """An R wave of height 1 at each beat, with its S and T waves."""
    since = times_s[:, np.newaxis] - beats_s
    waves = ((1, 0, 0.012), (-0.25, 0.03, 0.012), (0.25, 0.25, 0.05))
    return sum(size * np.exp(-(((since - at) / width) ** 2) / 2) for size, at, width in waves).sum(axis=1)


def beats(rate_bpm, variation=0.04):
    times_s = np.cumsum(60 / rate_bpm * (1 + variation * np.random.default_rng(1).standard_normal(100)))
    return times_s[times_s < 29.5]


def filtered(noise, band_hz, kind):
    values = signal.sosfilt(signal.butter(2, band_hz, kind, fs=250, output="sos"), noise)
    return values / values.std()


BETA = filtered(NOISE[0], (17, 23), "bandpass") * np.exp(filtered(NOISE[1], 2, "lowpass")) + NOISE[2]


@pytest.mark.parametrize(
    ("rate_hz", "rate_bpm", "sign"),
    [(100, 70, 1), (250, 45, -1), (422, 150, 1), (2048, 70, -1), (5512.5, 90, 1)],
)
def test_every_beat_is_found_at_any_sampling_rate_and_of_either_sign(rate_hz, rate_bpm, sign):
    times_s, truth = np.arange(round(30 * rate_hz)) / rate_hz, beats(rate_bpm)
    found = find_heartbeat(np.interp(times_s, TIMES, BETA) + sign * 25 * ecg(times_s, truth), rate_hz)
    assert found.rate_bpm == pytest.approx(60 / np.diff(truth).mean(), abs=0.5)
    errors_s = found.times_s - truth
    assert np.abs(errors_s).max() < 0.012
    assert errors_s.std() < 0.002


def test_gaps_hide_beats_and_do_not_change_the_rate():
    samples = 500 + BETA + 25 * ecg(TIMES, beats(70))
    samples[1000:2000] = samples[5000:5010] = np.nan
    found = find_heartbeat(samples, 250)
    assert found.rate_bpm == pytest.approx(70, abs=1)
    assert not ((found.times_s > 4) & (found.times_s < 8)).any()


def test_tall_beats_may_have_an_uneven_pace():
    assert find_heartbeat(BETA + 150 * ecg(TIMES, beats(80, 0.17)), 250).rate_bpm == pytest.approx(80, abs=5)


WITHOUT = {
    "noise": NOISE[0],
    "bursty beta": BETA,
    "bursts at a heart's pace": NOISE[0] + 5 * np.sin(40 * np.pi * TIMES) * (TIMES % 0.9 < 0.3),
    "a steady tremor": np.sin(10 * np.pi * TIMES) + 0.3 * np.sin(20 * np.pi * TIMES + 1) + 1e-3 * NOISE[0],
    "a noiseless sine": np.sin(40 * np.pi * TIMES),
    "a pulsing vessel": NOISE[0] + 30 * filtered(1.0 * (TIMES % 0.9 < 0.2), 4, "lowpass"),
    "spikes at random": NOISE[0] + 40 * (RNG.random(len(TIMES)) < 1.2 / 250),
    "spikes at 5 Hz": NOISE[0] + 40 * (np.arange(len(TIMES)) % 50 == 0),
    "a gap each second": np.where(TIMES % 1 < 0.02, np.nan, 50 * np.sin(10 * np.pi * TIMES) + NOISE[0]),
    "a flat line": np.ones(5000),
    "one long gap": np.full(5000, np.nan),
    "nothing": np.empty(0),
}


@pytest.mark.parametrize("name", WITHOUT)
def test_no_heartbeat_is_found_in(name):
    assert find_heartbeat(WITHOUT[name], 250) is None


@pytest.mark.parametrize(
    ("file", "options", "rate_bpm"),
    [
        ("faults/heartbeat_real.npz", {}, 79),
        ("faults/heartbeat_on_beta.npz", {}, 66),
        ("faults/rest.npz", {}, None),
        ("recordings/percept/percept_signals_only.json", {"stream": "LfpMontageTimeDomain/11"}, None),
        ("recordings/finger-tremor/g2_dbs-off.npy", {"sample_rate_hz": 100}, None),
    ],
)
def test_real_recordings_have_their_known_heart_rate_or_none(shared, file, options, rate_bpm):
    recording = read(shared / file, **options)
    found = find_heartbeat(recording.samples, recording.sample_rate_hz)
    assert (found and found.rate_bpm) == pytest.approx(rate_bpm, abs=1)
