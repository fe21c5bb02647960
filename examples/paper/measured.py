"""The paper's tremor, beta and cost. Its patients' data is not at hand, so other signals stand in."""

import timeit

import numpy as np
from common import CLOSE_DEG, COLOURS, Claim, Part, degrees_between, listed, mean_error
from matplotlib.figure import Figure
from scipy import fft, signal

from closedloop import InputError, Scenario, estimators
from closedloop.analysis.reference import hilbert_reference
from closedloop.core.values import Floats, Recording
from closedloop.estimators.prefilter import band_pass_taps
from closedloop.experiments.estimator_ranking import ComparedSignal
from closedloop.report import style

BETA_BAND = (13, 21)


def tremor() -> Part:
    """4.5 Hz at 2048 Hz, with harmonics, a drifting baseline, epochs without tremor and outliers."""
    fs, band = 2048, (2.5, 6.5)
    time = np.arange(60 * fs) / fs
    envelope = np.clip(0.65 + 0.7 * np.cos(2 * np.pi * time / 17), 0.02, 1)
    phase = 2 * np.pi * 4.5 * time + 3 * np.sin(2 * np.pi * time / 11)
    drift = 9.8 + np.sin(2 * np.pi * time / 23) + time / 60
    calm = envelope * (np.cos(phase) + 0.15 * np.cos(2 * phase + 1) + 0.05 * np.cos(3 * phase)) + drift
    calm += np.random.default_rng(1).normal(0, 0.03, len(time))
    spikes = np.isin(
        np.arange(len(time)) // 4, np.round(np.array([15.3, 17.1, 18.45, 33.2, 35.6, 51.3]) * fs / 4)
    )
    raw = calm + 8 * spikes

    def phases_of(samples: Floats) -> dict[str, Floats]:
        shared = {"prefilter": "none", "detrend_cycles": 3, "adaptation_gain": 0.5}
        settings = {
            "locking": {"coupling": 30 / (2 * np.pi * 4.5), "signal_amplitude": 1},
            "resonant": {},
            "nonresonant": {},
        }
        causal = {
            kind: estimators.create(kind, fs, band, **shared, **own).process(samples).phase
            for kind, own in settings.items()
        }
        return causal | {"Hilbert": np.angle(signal.hilbert(samples - drift))}

    phases, unspoilt = phases_of(raw), phases_of(calm)
    strong = (envelope > 0.7) & (time > 2) & (time < 58)
    errors = {name: mean_error(each, phase, strong) for name, each in phases.items()}
    jolts = {
        name: float(np.abs(degrees_between(phases[name], unspoilt[name]))[strong].max())
        for name in ("locking", "resonant", "Hilbert")
    }
    filtered = estimators.create("nonresonant", fs, band).process(raw).phase
    with_filter = mean_error(filtered, phase, strong)
    unfiltered = errors.pop("nonresonant")
    claims = [
        Claim(
            "On strong tremor the phases practically coincide",
            "Fig. 3e",
            f"error from the true phase: {listed(errors)}",
            max(errors.values()) < CLOSE_DEG,
        ),
        Claim(
            "Outliers disturb the Hilbert phase but not the causal ones",
            "Fig. 3f",
            f"largest shift: {listed(jolts)}",
            max(jolts["locking"], jolts["resonant"]) < jolts["Hilbert"] / 3,
        ),
        Claim(
            "The non-resonant method needs a band-pass of 4.5 ± 2 Hz on tremor",
            "poor without, perfect with",
            f"{unfiltered:.1f}° without, {with_filter:.1f}° with",
            with_filter < CLOSE_DEG < unfiltered,
        ),
    ]

    figure = Figure(figsize=(style.WIDE, 4.6))
    figure.suptitle(
        f"An outlier shifts Hilbert's phase by {jolts['Hilbert']:.0f}°, "
        f"and the resonant one by {jolts['resonant']:.0f}°"
    )
    whole, close = figure.subplots(2)
    whole.plot(time, raw, color=style.INK, linewidth=0.3)
    whole.set(xlabel="Time (s)", ylabel="Acceleration (m/s²)")
    shown = (time > 16.8) & (time < 17.6)
    for name in ("Hilbert", "locking", "resonant"):
        close.plot(time[shown], degrees_between(phases[name], phase)[shown], color=COLOURS[name], label=name)
    close.set(xlabel="Time (s)", ylabel="Phase error (°)")
    close.legend(ncols=3, loc="upper right")
    return figure, claims


def synthetic_beta() -> Recording:
    source = {"kind": "bursty-beta", "frequency_hz": 17, "frequency_sd_hz": 2, "wander_s": 0.1, "snr_db": 3}
    subject = ComparedSignal.of_scenario(Scenario.from_dict({"source": source}))
    return Recording(subject.clean, subject.fs, "synthetic")


def beta(recording: Recording) -> Part:
    """The paper's chain, scored against its own filtered signal and against the phase at that moment."""
    samples, fs = recording.samples, recording.sample_rate_hz
    if recording.duration_s < 6 or not np.isfinite(samples).all():
        raise InputError("--beta needs 6 s or more without gaps. Give another recording.")
    nu = 2 * np.pi * 17
    fixed = {"prefilter": "fir", "correct_prefilter": False, "adaptation_gain": 0}
    dampings = {"phase_damping": 10 / nu, "amplitude_damping": 80 / nu}
    out = estimators.create("nonresonant", fs, BETA_BAND, **fixed, **dampings).process(samples)
    delayed = signal.hilbert(signal.lfilter(band_pass_taps(BETA_BAND, fs), 1, samples - samples[0]))
    true = hilbert_reference(samples, fs, BETA_BAND)
    wiener = estimators.create("wiener", fs, BETA_BAND)
    wiener.calibrate(samples[: len(samples) // 2])

    span = slice(len(samples) // 2, len(samples) - round(fs))

    def errors(phase: Floats, reference: np.ndarray) -> Floats:
        size = np.abs(reference[span])
        return degrees_between(phase[span], np.angle(reference[span]))[size > np.median(size)]

    own = errors(out.phase, delayed)
    turns = np.radians(np.arange(360))
    real = min((errors(out.phase + turn, true) for turn in turns), key=lambda each: np.abs(each).mean())
    forecast = errors(wiener.process(samples).phase, true)
    own_deg, real_deg, forecast_deg = (np.abs(each).mean() for each in (own, real, forecast))
    r = np.corrcoef(out.amplitude[span], np.abs(delayed[span]))[0, 1]
    claims = [
        Claim(
            "On beta, the non-resonant method matches the Hilbert transform of the same filtered signal",
            "practically coincide",
            f"{own_deg:.1f}°; amplitude r = {r:.3f}",
            own_deg < CLOSE_DEG,
        ),
        Claim(
            "That is also the brain's phase at that moment",
            "not claimed; the filter's delay is called a necessary price",
            f"{real_deg:.0f}° after the best constant correction; `wiener` {forecast_deg:.0f}°",
            real_deg < CLOSE_DEG,
        ),
    ]

    figure = Figure(figsize=(style.WIDE, 3.2))
    figure.suptitle(
        f"The beta method is {own_deg:.0f}° from its delayed reference, and {real_deg:.0f}° from the present"
    )
    course, spread = figure.subplots(1, 2, width_ratios=(3, 2))
    shown = slice(span.start, span.start + round(2 * fs))
    time = np.arange(shown.start, shown.stop) / fs
    course.plot(time, np.abs(true[shown]), color=style.INK, label="Zero-phase")
    course.plot(time, np.abs(delayed[shown]), color=style.SKY, linewidth=3, label="Hilbert after the FIR")
    course.plot(time, out.amplitude[shown], color=style.VERMILION, linewidth=0.8, label="Non-resonant")
    course.set(xlabel="Time (s)", ylabel="Amplitude (the file's unit)")
    style.legend_above(course)
    for each, colour, label in (
        (own, style.SKY, "From the\ndelayed phase"),
        (real, style.VERMILION, "From the\npresent phase"),
        (forecast, style.BLUE, "wiener, from\nthe present"),
    ):
        spread.hist(each, np.arange(-180, 181, 10), density=True, histtype="step", color=colour, label=label)
    spread.set(xlabel="Phase error (°)", ylabel="Density (per °)")
    spread.legend(loc="upper right")
    return figure, claims


def cost() -> Part:
    """The two-FFT ecHT is given 256 samples, and runs in batches so that no time goes to Python."""
    samples = np.random.default_rng(1).normal(size=200_000)
    windows = np.lib.stride_tricks.sliding_window_view(samples[:755], 256)
    frequencies = fft.fftfreq(256, 1 / 1000)
    band_pass = signal.butter(2, BETA_BAND, "bandpass", fs=1000)
    response = 2 * (frequencies > 0) * signal.freqz(*band_pass, worN=frequencies, fs=1000)[1]

    def cost_ns(job, count: int) -> float:
        return 1e9 * min(timeit.repeat(job, number=1, repeat=9)) / count

    two_ffts = cost_ns(lambda: np.angle(fft.ifft(fft.fft(windows) * response)[:, -1]), len(windows))
    ratios = {}
    for kind in ("locking", "nonresonant", "resonant", "echt"):
        estimator = estimators.create(kind, 1000, BETA_BAND)
        ratios[kind] = two_ffts / cost_ns(lambda each=estimator: each.process(samples), len(samples))
    as_filter = ratios.pop("echt")
    here = ", ".join(f"{kind} {ratio:.0f}×" for kind, ratio in ratios.items())
    return None, [
        Claim(
            "The ecHT by two FFTs costs far more than an oscillator",
            "about 30×",
            f"{here}; but {as_filter:.0f}× our `echt` too, which is the same transform as one filter",
            min(ratios.values()) > 10,
        )
    ]
