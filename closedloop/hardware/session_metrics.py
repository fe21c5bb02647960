"""What a session adds to the metrics: its timing, its faults and the warnings that follow from them."""

from collections.abc import Iterator

import numpy as np

from closedloop.analysis.documents.session import HardwareMetrics, RecordedMetrics
from closedloop.core.cautions import Caution, cautions_of, replace_warnings
from closedloop.devices.stimulator_settings import COMMANDS_LATE, COMMANDS_REFUSED
from closedloop.hardware.control import Control
from closedloop.hardware.handshake import departures
from closedloop.hardware.messages import Hello
from closedloop.hardware.patient import Patient
from closedloop.hardware.session_log import spread_ms
from closedloop.scenario.model import Scenario

_QUANTILES = 200
_NOTABLE_DRIFT_PPM = 200
_NOTABLE_AGE_MS = 2
_NOTABLE_SHARE = 0.05
_PULSES_UNDER_WAY = 3  # at the end, too late to be marked

_FAULTS = {
    "safety_stops": Caution(
        "safety-stops", "Stops of stimulation because samples were stale or replies overdue: {}."
    ),
    "deadlines_missed": Caution("deadlines-missed", "Packets not answered by the time the next was due: {}."),
    "packets_sent_late": Caution(
        "packets-sent-late", "Packets that left over a packet's length late, as the patient fell behind: {}."
    ),
    "triggers_skipped": Caution(
        "triggers-skipped", "Triggers that could not go out on time, and were skipped: {}."
    ),
    "commands_in_baseline": Caution(
        "commands-in-baseline", "Commands refused because they came during the baseline: {}."
    ),
    "replies_unasked": Caution(
        "replies-unasked", "Replies ignored because they answered no waiting packet: {}."
    ),
    "frames_corrupt": Caution("frames-corrupt", "Corrupt frames dropped: {}. Check the cable and --baud."),
    "frames_missing": Caution("frames-missing", "Frames missing from the sequence: {}."),
    "frames_unsent": Caution("frames-unsent", "Frames not sent because the other side stopped reading: {}."),
    "frames_of_another_version": Caution(
        "frames-of-another-version", "Frames of another version of the protocol dropped: {}."
    ),
    "messages_malformed": Caution(
        "messages-malformed", "Messages dropped because they do not follow the protocol: {}."
    ),
    "packets_malformed": Caution(
        "packets-malformed", "Packets dropped because their samples or marks lie outside the run: {}."
    ),
    "timestamps_backward": Caution(
        "timestamps-backward",
        "Time stamps that ran backwards: {}. The samples were kept in order of arrival.",
    ),
    "timestamps_leaping": Caution(
        "timestamps-leaping", "Time stamps that leapt over a minute ahead: {}. They were not taken for gaps."
    ),
    "samples_out_of_order": Caution(
        "samples-out-of-order", "Samples discarded because their numbers ran backwards: {}."
    ),
}


def add_session_metrics(metrics: RecordedMetrics, loop: Patient | Control) -> None:
    port = loop.peer.port
    hardware: HardwareMetrics = {
        "role": "patient" if isinstance(loop, Patient) else "control",
        "transport": port.transport,
        "address": port.address,
        "lockstep": loop.is_lockstep,
        "cut_short": loop.peer.cut_short,
        "recorded_s": loop.plan.duration_s,
    }
    if isinstance(loop, Patient):
        hardware["round_trip_ms"] = spread_ms(loop.session_log.delays_ns)
    else:
        hardware["answer_ms"] = spread_ms(loop.session_log.delays_ns)
        hardware["backlog_ms"] = spread_ms(loop.backlogs_ns)
        hardware["timestamp_age_ms"] = spread_ms(loop.stamp_ages_ns)
        hardware["clock_drift_ppm"] = loop.sample_clock.drift_ppm()
    metrics["hardware"] = hardware
    faults = metrics["accounting"]["faults"]
    faults |= {**loop.session_log.faults, **loop.command_log.faults(), **port.faults}
    # The command log knows each command's reason, and so says more than the counts alone.
    of_run = cautions_of(metrics)
    replace_warnings(
        metrics,
        [
            *_cautions(loop.plan.scenario, hardware),
            *_excess_current(loop),
            *(each for each in of_run if each.code not in (COMMANDS_LATE, COMMANDS_REFUSED)),
            *loop.command_log.cautions(is_own_policy=isinstance(loop, Control)),
            *(
                each._replace(text=each.text.format(f"{faults[name]:,}"))
                for name, each in _FAULTS.items()
                if faults.get(name)
            ),
            *port.cautions(),
            *_disagreements(loop),
        ],
    )


def _disagreements(loop: Patient | Control) -> Iterator[Caution]:
    """Between a controller and its virtual patient."""
    if isinstance(loop, Control) and isinstance(loop.source, Hello):
        yield from departures(loop.plan, loop.amplifier, loop.source)
        marked, commanded = len(loop.marks), len(loop.pulses)
        if commanded - marked > max(_PULSES_UNDER_WAY, _NOTABLE_SHARE * commanded):
            yield Caution(
                "pulses-unmarked",
                f"The patient marked {marked:,} of the {commanded:,} pulses commanded. Its own result says "
                "what became of the others.",
            )


def _excess_current(loop: Patient | Control) -> Iterator[Caution]:
    settings = loop.plan.scenario.stimulator
    pulses = loop.pulses if isinstance(loop, Control) else loop.log.pulses
    currents_ma = np.abs([pulse.amplitude_ma for pulse in pulses])
    if above := np.count_nonzero(currents_ma > settings.amplitude_ma * (1 + 1e-9)):
        yield Caution(
            "excess-current",
            f"A level above 1 took {above:,} of {len(currents_ma):,} pulses past stimulator.amplitude_ma = "
            f"{settings.amplitude_ma:g}, up to {currents_ma.max():.3g} mA. The limits allow "
            f"{settings.limit_ma:.3g} mA: lower stimulator.max_amplitude_ma to refuse such commands.",
        )


def _cautions(scenario: Scenario, hardware: HardwareMetrics) -> Iterator[Caution]:
    if hardware["cut_short"]:
        yield Caution(
            "cut-short",
            f"Cut short after {hardware['recorded_s']:.2f} s: {hardware['cut_short'].rstrip('.')}.",
        )
    if abs(drift_ppm := hardware.get("clock_drift_ppm") or 0) > _NOTABLE_DRIFT_PPM:
        rate_hz = scenario.amplifier.sample_rate_hz or 0
        yield Caution(
            "clock-drift",
            f"The stream's clock drifts by {drift_ppm:+,.0f} ppm: its {rate_hz:g} Hz are "
            f"{rate_hz * (1 + drift_ppm / 1e6):.6g} Hz on this computer's clock.",
        )
    age = hardware.get("timestamp_age_ms")
    if age and age["median"] > scenario.link.latency_ms + _NOTABLE_AGE_MS:
        yield Caution(
            "old-samples",
            f"By their time stamps, samples were {age['median']:.1f} ms old when read, but link.latency_ms "
            f"is {scenario.link.latency_ms:g}. Real pulses land later than scored unless you raise it.",
        )


def measured_scenario(loop: Patient) -> Scenario | None:
    """The scenario with the measured round trips in place of its own delays. None if none was measured."""
    if not (delays_ns := loop.session_log.delays_ns):
        return None
    quantiles_ms = np.quantile(delays_ns, (np.arange(_QUANTILES) + 0.5) / _QUANTILES) / 1e6
    link = {
        "packet_samples": loop.hello.packet_samples,
        "round_trip_ms": quantiles_ms.clip(max=60_000).round(4),
        "loss": loop.packets.lost / (loop.packets.lost + loop.packets.arrived),
        # Spelled out, as a device's preset would fill in any that is left open.
        **dict.fromkeys(("latency_ms", "jitter_ms", "command_latency_ms", "command_jitter_ms"), 0.0),
    }
    return loop.plan.scenario.with_values({"link": link, "controller.compute_ms": 0.0})
