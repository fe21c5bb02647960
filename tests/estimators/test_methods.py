"""The five estimators of the analytic signal, each against an independent computation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal
from support import degrees_between

from closedloop import InputError, estimators
from closedloop.estimators.autoregression import autocovariance, fold_future, yule_walker
from closedloop.estimators.kalman import fit_oscillators, steady_gain
from closedloop.estimators.target import Target
from closedloop.estimators.window import History

LINEAR = ("echt", "cfir", "kalman", "wiener")


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def calibrated(kind, baseline, fs=250, band=(16, 24), horizon=0.0, **options):
    estimator = estimators.create(kind, fs, band, horizon, **options)
    estimator.calibrate(baseline)
    return estimator


@pytest.mark.parametrize(("cycles", "order"), [(2, 1), (5, 2)])
def test_echt_equals_the_published_two_fft_form(cycles, order):
    samples, length = noise(600), 25 * cycles
    options = {"window_cycles": cycles, "filter_order": order, "correct_bias": False, "high_pass": False}
    out = estimators.create("echt", 500, (16, 24), **options).process(samples)
    frequencies = np.fft.fftfreq(length, 1 / 500)
    response = signal.freqz(*signal.butter(order, (16, 24), "bandpass", fs=500), frequencies, fs=500)[1]
    windows = np.lib.stride_tricks.sliding_window_view(samples, length)
    expected = np.fft.ifft(np.fft.fft(signal.hilbert(windows)) * response)[:, -1]
    np.testing.assert_allclose((out.amplitude * np.exp(1j * out.phase))[length - 1 :], expected, atol=1e-7)


def test_calibration_removes_the_bias_of_echt_off_the_middle_of_the_band():
    phase = 2 * np.pi * 18 * np.arange(2000) / 250
    biases = [
        degrees_between(
            calibrated("echt", np.cos(phase), correct_bias=flag).process(np.cos(phase)).phase, phase
        )
        for flag in (False, True)
    ]
    assert abs(biases[0][500:].mean()) > 5
    assert abs(biases[1][500:].mean()) < 0.5


def test_an_unweighted_cfir_with_delay_to_spare_is_an_ideal_band_pass():
    time = np.arange(1500) / 250
    mixture = (
        3 * np.cos(2 * np.pi * 18.5 * time) + np.cos(2 * np.pi * 12 * time) + np.cos(2 * np.pi * 30 * time)
    )
    out = estimators.create("cfir", 250, (16, 24), horizon=-1.0, window_cycles=40).process(mixture)
    assert np.abs(degrees_between(out.phase, 2 * np.pi * 18.5 * (time - 1))[750:]).max() < 2
    np.testing.assert_allclose(out.amplitude[750:], 3, rtol=0.06)


def test_ar_equals_filtering_fitting_and_forecasting_with_scipy():
    samples = signal.lfilter([1], [1, -1.7, 0.94], noise(900))
    taps = signal.firwin(51, (16, 24), pass_zero=False, fs=250)
    out = estimators.create("ar", 250, (16, 24), horizon=0.008).process(samples)
    for end in (500, 700, 900):
        centred = samples[:end] - samples[end - 137 : end].mean()
        series = list(np.convolve(centred, np.convolve(taps, taps), "same")[-137:-9])
        covariance = np.correlate(series, series, "full")[len(series) - 1 :][:13]
        a = linalg.solve_toeplitz(covariance[:-1] * [1 + 1e-9, *[1] * 11], covariance[1:])
        for _ in range(300):
            series.append(a @ series[:-13:-1])
        assert abs(degrees_between(out.phase[end - 1], np.angle(signal.hilbert(series)[138]))) < 3


@pytest.mark.parametrize("horizon", [0, 0.02, 0.05])
@pytest.mark.parametrize(("fs", "band"), [(50, (4, 8)), (250, (8, 13)), (1000, (16, 24))])
def test_ar_reads_a_unit_tone_as_one(fs, band, horizon):
    samples = np.cos(np.pi * 1.01 * sum(band) * np.arange(10 * fs) / fs)
    out = estimators.create("ar", fs, band, horizon).process(samples)
    assert out.amplitude[5 * fs :].mean() == pytest.approx(1, abs=0.03)


@given(order=st.integers(1, 30), seed=st.integers(0, 100))
def test_levinsons_recursion_solves_the_yule_walker_equations(order, seed):
    samples = signal.lfilter([1], [1, -0.9], noise(200, seed))
    covariance = np.correlate(samples, samples, "full")[199:][: order + 1]
    np.testing.assert_allclose(autocovariance(samples, order), covariance)
    expected = linalg.solve_toeplitz(covariance[:-1], covariance[1:])
    np.testing.assert_allclose(yule_walker(covariance), expected, atol=1e-9)


@pytest.mark.parametrize("future", [0, 1, 18, 19, 20])
@pytest.mark.parametrize("a", [[0.7], [1.5, -0.8, 0.1], [0.9, -0.5, 0.2, -0.1, 0.1]], ids=len)
def test_folding_the_forecast_solves_the_wiener_hopf_equations(a, future):
    a, weights = np.array(a), noise(30 + future)[None]
    response = signal.lfilter([1], [1, *-a], np.eye(1, 500)[0])
    covariance = linalg.toeplitz(np.correlate(response, response, "full")[499 : 529 + future])
    expected = linalg.solve_toeplitz(covariance[0, :30], (covariance[:30] * weights).sum(axis=1))
    np.testing.assert_allclose(fold_future(weights, future, a)[0], expected, atol=1e-9)


def test_wiener_reaches_the_least_squares_bound_on_a_gaussian_process():
    samples = signal.lfilter([1], [1, -0.58, 0.88], noise(30_000)) + noise(30_000, 1)
    truth = signal.hilbert(
        signal.sosfiltfilt(signal.butter(2, (16, 24), "bandpass", fs=100, output="sos"), samples)
    )
    out = calibrated("wiener", samples[:10_000], 100, horizon=0.02).process(samples)
    error = np.mean(np.abs((out.amplitude * np.exp(1j * out.phase))[10_000:-200] - truth[10_002:-198]) ** 2)

    lags = np.arange(40)
    covariance = [np.mean(samples[100:-100] * np.roll(samples, lag)[100:-100]) for lag in lags]
    cross = np.array([np.mean(truth[100:-100] * np.roll(samples, lag + 2)[100:-100]) for lag in lags])
    best = signal.lfilter(linalg.solve_toeplitz(covariance, cross), 1, samples)
    assert error == pytest.approx(np.mean(np.abs(best[10_000:-200] - truth[10_002:-198]) ** 2), rel=0.04)


def test_the_target_is_scipys_zero_phase_hilbert_transform():
    samples, target = noise(3000), Target((0.4, 0.6))
    truth = signal.hilbert(
        signal.sosfiltfilt(signal.butter(2, (0.4, 0.6), "bandpass", fs=2 * np.pi, output="sos"), samples)
    )
    passed = target.high_pass().process(samples)
    assert (target.weights(3, 200, 200) * passed[1301:1701]).sum() == pytest.approx(truth[1503], abs=1e-3)


def test_the_steady_kalman_gain_is_the_limit_of_the_recursion():
    poles, variances = np.array([0.97 * np.exp(0.5j), 0.9 * np.exp(0.05j)]), np.array([0.3, 2])
    step = linalg.block_diag(
        *(abs(p) * linalg.expm(np.angle(p) * np.array([[0, -1], [1, 0]])) for p in poles)
    )
    seen, covariance = np.array([1, 0, 1, 0]), np.eye(4)
    for _ in range(500):
        covariance = step @ covariance @ step.T + np.diag(np.repeat(variances, 2))
        gain = covariance @ seen / (seen @ covariance @ seen + 1.5)
        covariance -= np.outer(gain, seen @ covariance)
    np.testing.assert_allclose(steady_gain(poles, variances, 1.5), gain[::2] + 1j * gain[1::2], atol=1e-9)


def test_the_kalman_fit_recovers_a_simulated_oscillator():
    pole = 0.97 * np.exp(0.47j)
    samples = signal.lfilter([1], [1, -pole], noise(100_000) + 1j * noise(100_000, 1)).real + noise(
        100_000, 2
    )
    omega, power = signal.welch(samples, 2 * np.pi, nperseg=1024)
    poles, variances, floor = fit_oscillators(omega[10:-1], power[10:-1] / power.max(), (0.4, 0.6), 0.5)
    assert poles[0] == pytest.approx(pole, abs=0.004)
    assert variances[0] / floor == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize("kind", LINEAR)
@pytest.mark.parametrize(
    ("fs", "hz", "band"), [(50, 5.2, (3.5, 7)), (1375, 10, (8, 13)), (30_000, 19, (16, 24))]
)
def test_a_noiseless_tone_is_read_exactly_at_any_rate_after_three_seconds(kind, fs, hz, band):
    phase = 2 * np.pi * hz * np.arange(6 * fs) / fs
    samples = 7 * np.cos(phase) + 100
    out = calibrated(kind, samples[: 3 * fs], fs, band, horizon=0.013).process(samples)[3 * fs :]
    errors = degrees_between(out.phase, phase[3 * fs :] + 2 * np.pi * hz * 0.013)
    assert abs(errors.mean()) < 1.5
    assert np.abs(errors).max() < 5
    assert out.amplitude.mean() == pytest.approx(7, rel=0.05)
    assert out.frequency.mean() == pytest.approx(hz, rel=0.01)


@pytest.mark.parametrize("kind", [*LINEAR, "ar"])
def test_averaging_a_fast_signal_does_not_depend_on_the_blocks(kind):
    samples = np.cos(2 * np.pi * 20 * np.arange(21_000) / 7000) + noise(21_000)
    estimator = calibrated(kind, samples, 7000)
    samples[9000:9033] = np.nan
    whole = estimator.process(samples)
    estimator.reset()
    cuts = np.sort([1, 2, 3, 9010, *np.random.default_rng(0).integers(0, 21_000, 300)])
    parts = [estimator.process(block).phase for block in np.split(samples, cuts)]
    np.testing.assert_allclose(np.concatenate(parts), whole.phase, atol=1e-8)


@given(sizes=st.lists(st.sampled_from([1, 7, 3000, 5000]), min_size=1, max_size=8), length=st.integers(0, 50))
def test_a_history_gives_each_block_with_what_came_before(sizes, length):
    samples, history, done = np.arange(1.0, sum(sizes) + 1), History(length), 0
    padded = np.pad(samples, (length, 0), "edge")
    for size in sizes:
        np.testing.assert_array_equal(
            history.extend(samples[done : done + size]), padded[done:][: length + size]
        )
        done += size


@pytest.mark.parametrize("kind", ["kalman", "wiener"])
def test_a_method_that_learns_refuses_to_run_without_a_baseline(kind):
    with pytest.raises(InputError, match="calibrate"):
        estimators.create(kind, 250, (16, 24)).process(noise(10))


@pytest.mark.parametrize("kind", LINEAR)
def test_a_baseline_that_is_flat_but_for_a_spike_is_refused(kind):
    with pytest.raises(InputError, match="flat"):
        calibrated(kind, np.eye(1, 2000, 700)[0])


@pytest.mark.parametrize(
    ("kind", "band", "horizon", "cause"),
    [
        ("wiener", (20, 20.001), 0, "taps"),
        ("cfir", (20, 20.001), 0, "taps"),
        ("ar", (16, 24), 1e4, "horizon"),
    ],
)
def test_a_filter_too_long_to_run_is_refused(kind, band, horizon, cause):
    with pytest.raises(InputError, match=cause):
        estimators.create(kind, 1000, band, horizon)
