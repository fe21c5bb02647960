"""The figures of one run. Each title states what the figure shows for that run."""

import math
from functools import partial
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from closedloop.analysis.bursts import burst_durations_s
from closedloop.analysis.run import Run, session_role, signal_unit
from closedloop.core.documents import or_nan
from closedloop.core.spectrum import welch
from closedloop.core.traces import Series
from closedloop.core.values import Floats
from closedloop.report import style
from closedloop.report.canvas import Canvas, Drawing
from closedloop.report.raster import raster
from closedloop.report.summary import chance_level_deg

_CLOSE_UP_CYCLES = 12
_LOCKED_PLV = 0.2
_MOST_POINTS = 1500

_Stage = Literal["amplifier_ms", "packet_ms", "link_ms", "compute_ms", "command_ms"]
STAGES: dict[_Stage, str] = {
    "amplifier_ms": "Amplifier filters",
    "packet_ms": "Wait in the packet",
    "link_ms": "Link to the controller",
    "compute_ms": "Computing",
    "command_ms": "Link to the stimulator",
}


class RunFigures(Run):
    def by_name(self) -> dict[str, Drawing]:
        """Those that this run has something for, in the order of its page."""
        metrics = self.metrics
        responds = metrics.get("response")
        offered: dict[str, tuple[Drawing, object]] = {
            "signal": (self.signal, True),
            "phase": (self.phase, session_role(metrics) != "patient"),
            "rose": (self.rose, True),
            "amplitude": (self.envelopes, True),
            "raster": (self.raster, self.traces.sham_spikes),
            "spectrum": (self.spectra, True),
            "bursts": (self.burst_lengths, metrics["bursts"]["run"]["count"] is not None),
            "amplitude_response": (partial(self.response, "amplitude_percent"), responds),
            "phase_response": (partial(self.response, "phase_deg"), responds),
            "latency": (self.latency, any(metrics["latency"][stage] for stage in STAGES)),
        }
        return {name: drawing for name, (drawing, applies) in offered.items() if applies}

    def signal(self, canvas: Canvas) -> None:
        close_ups = self._close_ups(canvas, 2.9)
        traces = self.traces
        for axes, start_s, stop_s in close_ups:
            clean = _between(traces.signal, traces.step_rate_hz, start_s, stop_s)
            measured = _between(traces.measured, traces.sample_rate_hz, start_s, stop_s)
            axes.plot(*clean, color=style.BLUE, label="Source", zorder=3)
            if not np.array_equal(clean[1], measured[1], equal_nan=True):
                axes.plot(*measured, color=style.GREY, linewidth=0.8, label="Measured")
            times_s = self.pulses.time_s[self.pulses.time_s.between(start_s, stop_s)].to_numpy()
            size = 5 if len(times_s) < 3 * _CLOSE_UP_CYCLES else 2.5
            heights = np.interp(times_s, *clean)
            axes.plot(times_s, heights, "o", markersize=size, color=style.VERMILION, label="Pulse", zorder=4)
        phase_deg, plv = (self.metrics["targeting"][key] for key in ("mean_phase_deg", "plv"))
        if plv is None:
            title = "No pulse was scored"
        elif self.pulses.target_phase_deg[self.pulses.scored].nunique() > 1:
            title = "Pulses are aimed at more than one phase"
        elif phase_deg is None or plv < _LOCKED_PLV:
            title = "Pulses fall all over the cycle"
        else:
            title = f"Pulses fall at {phase_deg:.0f}° on average, where 0° is the peak"
        _finish_close_ups(canvas, axes, title, f"Signal ({unit_of(self)})")

    def phase(self, canvas: Canvas) -> None:
        close_ups = self._close_ups(canvas, 2.7)
        traces, ahead_s = self.traces, self.traces.horizon_s
        label = f"Forecast {1000 * ahead_s:.3g} ms earlier" if ahead_s else "Estimated"
        for axes, start_s, stop_s in close_ups:
            true = _between(traces.true_phase, traces.step_rate_hz, start_s, stop_s)
            times_s, phases = _between(
                traces.estimated_phase, traces.sample_rate_hz, start_s - ahead_s, stop_s
            )
            axes.plot(*_sawtooth(*true), color=style.BLUE, label="True")
            axes.plot(*_sawtooth(times_s + ahead_s, phases), "--", color=style.VERMILION, label=label)
            axes.set(ylim=(0, 360), yticks=range(0, 361, 90))
        if (error_deg := self.metrics["estimation"]["mean_abs_error_deg"]) is None:
            title = "No estimate could be scored"
        else:
            title = f"Over the scored time, the estimate is {error_deg:.0f}° from the true phase on average"
            noise_deg = self.metrics["estimation"].get("noise_abs_error_deg")
            if (chance_deg := chance_level_deg(noise_deg, self.metrics["rhythm"]["true_phase"])) is not None:
                title += f"; chance level {chance_deg:.0f}°"
        _finish_close_ups(canvas, axes, title, "Phase (°)")

    def rose(self, canvas: Canvas) -> None:
        axes: Any = canvas.panel(style.HALF, 4.2, polar=True)
        scored, targeting = self.pulses[self.pulses.scored], self.metrics["targeting"]
        counts, edges = np.histogram((scored.true_phase_deg + 5) % 360, bins=36, range=(0, 360))
        axes.bar(
            np.radians(edges[:-1]), counts, np.radians(10), color=style.BLUE, edgecolor="white", linewidth=0.4
        )
        targets = scored.target_phase_deg.dropna().unique()
        label = "Pulses per 10° of true phase"
        if len(targets) == 1:
            label += f". Line: the target, {targets[0]:g}°"
            axes.axvline(np.radians(targets[0]), color=style.VERMILION)
        axes.set_thetagrids([0, 90, 180, 270], ["0°\npeak", "90°, falling", "180°\ntrough", "270°, rising"])
        axes.tick_params(axis="x", pad=9)
        axes.tick_params(axis="y", labelsize=8, labelcolor=style.GREY)
        axes.yaxis.get_major_locator().base.set_params(nbins=3, integer=True)
        axes.set_rlabel_position(((targeting["mean_phase_deg"] or 0) + 135) % 360)
        axes.set_xlabel(label)
        if targeting["within_30_deg"] is not None:
            title = f"{targeting['within_30_deg']:.0%} of pulses land within 30° of the target"
        elif targeting["pulses"]:
            title = f"Pulses with no target have a phase-locking value of {targeting['plv']:.2f}"
        else:
            title = "No pulse was scored"
        canvas.title(title)

    def spectra(self, canvas: Canvas) -> None:
        axes = canvas.panel(style.HALF, 4.2)
        traces, rhythm = self.traces, self.metrics["rhythm"]
        first, fs = math.ceil(rhythm["scored_s"][0] * traces.step_rate_hz), traces.step_rate_hz
        highest_hz = min(3 * rhythm["band_hz"][1], fs / 2)
        for signal, colour, label in self._with_sham(traces.signal, traces.sham_signal):
            if spectrum := welch(signal[first:].astype(np.float64, copy=False), fs, highest_hz):
                with np.errstate(divide="ignore"):
                    decibels = 10 * np.log10(spectrum.density[1:])
                axes.plot(spectrum.frequencies_hz[1:], decibels, color=colour, label=label)
        axes.axvspan(*rhythm["band_hz"], color=style.SKY, alpha=0.18, linewidth=0, label="Band")
        change_db = self.metrics["suppression"]["band_power_db"]
        if change_db is not None:
            title = (
                f"Band power is {abs(change_db):.1f} dB {'below' if change_db >= 0 else 'above'} the sham's"
            )
        elif rhythm["frequency_hz"] is not None:
            title = f"The rhythm's mean frequency is {rhythm['frequency_hz']:.1f} Hz"
        else:
            title = "No rhythm could be measured"
        canvas.title(title + self._basis)
        axes.set(xlabel="Frequency (Hz)", xlim=(0, highest_hz))
        axes.set_ylabel(f"Power density (dB re 1 ({unit_of(self)})²/Hz)")
        style.legend_above(axes)

    def envelopes(self, canvas: Canvas) -> None:
        axes, dose = canvas.panels(style.WIDE, 3.7, 2, share="x", height_ratios=[3, 1])
        traces, (scored_from_s, end_s) = self.traces, self.metrics["rhythm"]["scored_s"]
        for amplitude, colour, label in self._with_sham(traces.true_amplitude, traces.sham_amplitude):
            _plot_range(axes, amplitude, traces.step_rate_hz, colour, label)
        for each in (axes, dose):
            each.axvspan(0, scored_from_s, color=style.GREY, alpha=0.13, linewidth=0, label="Not scored")
        percent, bursts = self.metrics["suppression"]["amplitude_percent"], self.metrics["bursts"]["run"]
        if percent is not None:
            title = (
                f"The mean amplitude is {abs(percent):.0f}% {'below' if percent >= 0 else 'above'} the sham's"
            )
        else:
            reason = "has no sham to compare with" if self._is_live else "does not respond to pulses"
            shape = "is steady" if bursts["count"] is None else f"has {bursts['count']:,} bursts"
            title = f"The rhythm {shape}, and {reason}"
        canvas.title(title + self._basis)
        axes.set(ylabel=f"True amplitude ({unit_of(self)})", xlim=(0, end_s), ylim=(0, None))
        style.legend_above(axes)

        width_s = max(end_s / 240, 10 / self.metrics["rhythm"]["band_hz"][0])
        start_s = min(self.scenario.baseline_s or 0, scored_from_s)  # a run may be cut short in its baseline
        edges_s = np.linspace(start_s, end_s, max(1, round((end_s - start_s) / width_s)) + 1)
        counts = np.histogram(self.pulses.time_s, edges_s)[0]
        dose.stairs(counts / np.diff(edges_s), edges_s, fill=True, color=style.VERMILION)
        dose.set(xlabel="Time (s)", ylabel="Pulses/s", ylim=(0, None))

    def burst_lengths(self, canvas: Canvas) -> None:
        axes = canvas.panel(style.HALF, 3.4)
        traces, bursts = self.traces, self.metrics["bursts"]
        first = math.ceil(self.metrics["rhythm"]["scored_s"][0] * traces.step_rate_hz)
        shortest_ms, rule = (
            self.scenario.analysis.burst_min_ms,
            (traces.step_rate_hz, or_nan(bursts["threshold"])),
        )
        longest_ms = max(
            2 * shortest_ms,
            1,
            *(each.get("longest_ms") or 0 for each in (bursts["run"], bursts["sham"]) if each),
        )
        edges_ms = np.linspace(shortest_ms, 1.001 * longest_ms, 21)
        for amplitude, colour, label in self._with_sham(traces.true_amplitude, traces.sham_amplitude):
            lengths_ms = 1000 * burst_durations_s(amplitude[first:], *rule, shortest_ms / 1000)
            counts = np.histogram(lengths_ms, edges_ms)[0]
            axes.stairs(counts, edges_ms, color=colour, fill=True, alpha=0.55, label=label)
        median_ms = bursts["run"]["median_duration_ms"]
        title = (
            "No burst is left" if median_ms is None else f"Half of the bursts last over {median_ms:,.0f} ms"
        )
        canvas.title(title + self._basis)
        axes.set(xlabel="Length (ms)", ylabel="Bursts")
        style.legend_above(axes)

    def response(self, name: Literal["amplitude_percent", "phase_deg"], canvas: Canvas) -> None:
        axes = canvas.panel(style.HALF, 3.4)
        response, is_amplitude = self.metrics["response"], name == "amplitude_percent"
        assert response is not None
        curve, (what, verb) = response[name], ("amplitude", "falls") if is_amplitude else ("phase", "lags")
        means, lows, highs = (np.array([*curve[key], curve[key][0]]) for key in ("mean", "low", "high"))
        axes.axhline(0, color=style.GREY, linewidth=0.6)
        axes.errorbar(
            [*response["bins_deg"], 360],
            means,
            (means - lows, highs - means),
            fmt="o-",
            color=style.VERMILION,
        )
        if curve["lowest_at_deg"] is None:
            title = f"No clear change of {what} by phase"
        else:
            title = f"{what.capitalize()} {verb} most near {curve['lowest_at_deg']:.0f}°"
        p_value = "p < 0.001" if curve["p_value"] < 0.001 else f"p = {curve['p_value']:.2g}"
        label = "Change of amplitude (%)" if is_amplitude else "Advance of phase (°)"
        axes.set(xlabel="Phase at which the pulse landed (°)", ylabel=label, xticks=range(0, 361, 90))
        canvas.title(f"{title} ({p_value}){self._basis}")

    def raster(self, canvas: Canvas) -> None:
        rhythm = self.metrics["rhythm"]
        raster(canvas, self.traces, self.pulses, rhythm["scored_s"], rhythm["band_hz"])

    def latency(self, canvas: Canvas) -> None:
        axes = canvas.panel(style.WIDE, 2.8 if canvas.is_narrow else 2.2)
        latency = self.metrics["latency"]
        stages = [(stage, latency[key]) for key, stage in STAGES.items()]
        if self.metrics.get("hardware", {}).get("round_trip_ms"):
            # The two links were given equal shares, and all that the first has more is the patient's doing.
            at, each_ms = list(STAGES).index("link_ms"), latency["command_ms"]
            sending = ("Patient's delay in sending", max(0, latency["link_ms"] - each_ms))
            stages[at : at + 1] = [sending, (STAGES["link_ms"], each_ms)]
        delays_ms = np.array([delay_ms for _, delay_ms in stages])
        between = "\n" if canvas.is_narrow else " "
        labels = [f"{stage}:{between}{delay_ms:.3g} ms" for stage, delay_ms in stages]
        axes.barh(labels, delays_ms, 0.6, np.cumsum(delays_ms) - delays_ms, color=style.BLUE)
        axes.set_xlim(min(0, delays_ms[0]), max(1, np.cumsum(delays_ms).max()))
        axes.invert_yaxis()
        title = (
            f"The loop takes {latency['total_ms']:.1f} ms, which is {latency['total_deg']:.0f}° of a cycle"
        )
        axes.set_xlabel("Mean delay, accumulated (ms)")
        canvas.title(title)

    @property
    def _basis(self) -> str:
        """What a title adds about an effect, since a figure may be shown without its page."""
        patient = self.metrics.get("patient")
        origins = {"pulse": patient["pulse_response"], "train": patient["train_response"]} if patient else {}
        match [each for each, origin in origins.items() if origin == "assumed"]:
            case []:
                return ""
            case [one]:
                return f"; the response to {'a pulse' if one == 'pulse' else 'DBS'} is assumed"
            case _:
                return "; the response is assumed"

    @property
    def _is_live(self) -> bool:
        return session_role(self.metrics) == "control"

    def _close_ups(self, canvas: Canvas, height: float) -> list[tuple[Axes, float, float]]:
        """Axes, with their start and stop, for some cycles at the first pulse and at a later one."""
        rhythm, times_s = self.metrics["rhythm"], self.pulses.time_s
        scored_from_s, end_s = rhythm["scored_s"]
        span_s = min(2 * _CLOSE_UP_CYCLES / sum(rhythm["band_hz"]), end_s)
        moments_s = (
            times_s.quantile([0, 0.75]) if len(times_s) else (scored_from_s, (scored_from_s + end_s) / 2)
        )
        close_ups = []
        for axes, moment_s in zip(canvas.panels(style.WIDE, height, 2, 2, share="y"), moments_s, strict=True):
            start_s = max(0, min(moment_s - span_s / 8, end_s - span_s))
            axes.set(xlabel="Time (s)", xlim=(start_s, start_s + span_s))
            axes.ticklabel_format(axis="x", useOffset=False)
            close_ups.append((axes, start_s, start_s + span_s))
        return close_ups

    @staticmethod
    def _with_sham(series: Series, sham: Series | None) -> list[tuple[Series, str, str]]:
        if sham is None:
            return [(series, style.BLUE, "Source")]
        return [(sham, style.GREY, "Sham"), (series, style.BLUE, "Stimulated")]


def unit_of(run: Run) -> str:
    return style.literal(signal_unit(run.metrics) or "a.u.")


def _finish_close_ups(canvas: Canvas, last: Axes, title: str, label: str) -> None:
    canvas.label_y(label)
    canvas.title(title)
    style.legend_above(last)


def _between(series: Series, fs: float, start_s: float, stop_s: float) -> tuple[Floats, Series]:
    first, last = max(0, math.floor(start_s * fs)), min(len(series), math.ceil(stop_s * fs) + 1)
    indices = np.arange(first, last, max(1, (last - first) // _MOST_POINTS))
    return indices / fs, series[indices]


def _sawtooth(times_s: Floats, radians: Series) -> tuple[Floats, Floats]:
    """Degrees from 0 to 360, with the line broken where it wraps."""
    degrees = np.degrees(radians.astype(np.float64)) % 360
    wraps = np.flatnonzero(np.abs(np.diff(degrees)) > 180) + 1
    return np.insert(times_s, wraps, np.nan), np.insert(degrees, wraps, np.nan)


def _plot_range(axes: Axes, series: Series, fs: float, colour: str, label: str) -> None:
    """Draw a long series as its range in each of a fixed number of stretches, so that no peak is lost."""
    starts = np.arange(0, len(series), math.ceil(len(series) / _MOST_POINTS))
    lowest, highest = np.fmin.reduceat(series, starts), np.fmax.reduceat(series, starts)
    axes.fill_between(starts / fs, lowest, highest, color=colour, linewidth=0.7, label=label)
