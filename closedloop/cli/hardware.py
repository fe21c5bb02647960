"""The commands that split the loop across processes: `patient` and `control`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

import closedloop
from closedloop.cli import checks, console, options
from closedloop.cli.experiments import summarise
from closedloop.core import storage
from closedloop.core.arguments import must_be
from closedloop.core.errors import InputError

if TYPE_CHECKING:
    from closedloop.analysis.documents.session import RecordedMetrics
    from closedloop.analysis.run import RunMetrics
    from closedloop.hardware.session_log import Status
    from closedloop.hardware.sessions import HardwareSession
    from closedloop.scenario import model

_STREAM = "closedloop"
_BAUD = 921_600

Scenario = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario: a TOML file, or the name of a shipped one.")
]
Lsl = Annotated[
    str | None,
    typer.Option("--lsl", metavar="NAME", help=f"The Lab Streaming Layer (LSL) stream. Default: {_STREAM}."),
]
LabNetwork = Annotated[bool, typer.Option("--lab-network", help="Let LSL look beyond this computer.")]
Serial = Annotated[
    str | None, typer.Option("--serial", metavar="PORT", help="Use this serial port, not LSL.")
]
Baud = Annotated[int, typer.Option("--baud", min=1, metavar="N", help="The speed of the serial ports.")]
Wait = Annotated[
    float, typer.Option("--wait", metavar="S", help="How long to wait for the other side or port.")
]
Timeout = Annotated[
    float,
    typer.Option("--timeout", metavar="S", help="End the run if the other side is silent for this long."),
]
Stale = Annotated[
    float | None,
    typer.Option(
        "--stale-ms",
        metavar="MS",
        help="Stop stimulating while samples are older than this. Default: the scenario's delays plus 50 ms.",
    ),
]


def patient(
    scenario: Scenario,
    lsl: Lsl = None,
    lab_network: LabNetwork = False,
    serial: Serial = None,
    baud: Baud = _BAUD,
    pty: Annotated[
        Path | None,
        typer.Option(
            "--pty",
            metavar="PATH",
            help="Make a simulated serial port (a pseudo-terminal), which a controller opens as PATH. A "
            "link that an earlier, killed session left there is replaced.",
        ),
    ] = None,
    lockstep: Annotated[
        bool,
        typer.Option(
            "--lockstep",
            help="Do not run in real time. Wait for each answer of the controller, and simulate the link's "
            "delays.",
        ),
    ] = False,
    wait: Wait = 60,
    timeout: Timeout = 10,
    stale_ms: Stale = None,
    changes: options.Set = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Act as a virtual patient, with amplifier and stimulator, for a controller in another program."""
    _require_one_transport({"--lsl or --lab-network": lsl or lab_network, "--serial": serial, "--pty": pty})
    with _session("patient", scenario, changes, out, lsl, wait, timeout, stale_ms) as session:
        from closedloop.hardware import sessions

        line: sessions.Lsl | sessions.Serial | sessions.Pty = sessions.Lsl(lsl or _STREAM, lab_network)
        if serial:
            line = sessions.Serial(serial, baud)
        elif pty:
            line = sessions.Pty(pty.expanduser())
        folder, metrics = session.patient(line, lockstep)
    _conclude(folder, metrics, session.scenario, as_json)


def control(
    scenario: Scenario,
    lsl: Lsl = None,
    lab_network: LabNetwork = False,
    channel: Annotated[
        str | None,
        typer.Option(
            "--channel", help="A name, an index from 0, or A-B for a bipolar pair. Default: the only one."
        ),
    ] = None,
    serial: Serial = None,
    baud: Baud = _BAUD,
    trigger: Annotated[
        str | None,
        typer.Option("--trigger", metavar="PORT", help="Write a byte to this port for each pulse."),
    ] = None,
    trigger_byte: Annotated[
        int,
        typer.Option("--trigger-byte", min=0, max=255, metavar="N", help="The byte that --trigger writes."),
    ] = 1,
    wait: Wait = 60,
    timeout: Timeout = 10,
    stale_ms: Stale = None,
    changes: options.Set = None,
    out: options.Out = None,
    as_json: options.Json = False,
) -> None:
    """Run the scenario's phase estimator and stimulation policy on a live signal."""
    _require_one_transport(
        {"--lsl, --lab-network or --channel": lsl or lab_network or channel, "--serial": serial}
    )
    with _session("control", scenario, changes, out, lsl, wait, timeout, stale_ms) as session:
        from closedloop.hardware import sessions

        line = sessions.Serial(serial, baud) if serial else sessions.Lsl(lsl or _STREAM, lab_network, channel)
        folder, metrics = session.control(
            line, sessions.Ttl(trigger, baud, trigger_byte) if trigger else None
        )
    _conclude(folder, metrics, session.scenario, as_json)


def _require_one_transport(given: dict[str, object]) -> None:
    if len(names := [name for name, value in given.items() if value]) > 1:
        raise InputError(f"{names[1]} does not go with {names[0]}. Choose one transport.")


@contextmanager
def _session(
    role: str,
    scenario: str,
    changes: list[str] | None,
    out: Path | None,
    lsl: str | None,
    wait_s: float,
    timeout_s: float,
    stale_ms: float | None,
) -> Iterator["HardwareSession"]:
    from closedloop.hardware.lsl import check_name

    for option, value in {"--wait": wait_s, "--timeout": timeout_s, "--stale-ms": stale_ms}.items():
        if value is not None and not (value > 0 and math.isfinite(value * 1e9)):
            raise must_be(option, "a finite time above 0", value)
    check_name(lsl or _STREAM)
    values = checks.scenario(scenario, changes)
    folder = out.expanduser() if out else storage.unused(Path("results", f"{Path(scenario).stem}-{role}"))
    storage.check_free(folder)
    loaded = closedloop.Scenario.load(scenario, values)
    from closedloop.hardware.peer import Patience
    from closedloop.hardware.sessions import HardwareSession

    line = _StatusLine("round trip" if role == "patient" else "answer")
    try:
        yield HardwareSession(loaded, folder, Patience(wait_s, timeout_s, stale_ms), line.show)
    finally:
        line.clear()


class _StatusLine:
    """Written by the loop itself, as a thread that redrew it would hold up the answers."""

    def __init__(self, delay_name: str) -> None:
        self._delay_name, self._length = delay_name, 0
        self._width = console.err.width - 1 if console.err.is_terminal else 0

    def show(self, status: "Status | str") -> None:
        if isinstance(status, str):
            self.clear()
            console.err.print(console.plain(status, "dim"), soft_wrap=True)
        elif self._width:
            state = "STOPPED" if status.is_halted else "baseline" if status.is_baseline else "running"
            delay = "" if status.delay_ms is None else f"  {self._delay_name} {status.delay_ms:.2f} ms"
            self._write(
                f"{status.time_s:.1f} of {status.duration_s:.0f} s  {state}  pulses {status.pulses:,}"
                f"{delay}  faults {status.faults:,}"
            )

    def clear(self) -> None:
        if self._length:
            self._write("")

    def _write(self, text: str) -> None:
        text = text[: self._width]
        print(text.ljust(self._length), end="\r", file=console.err.file, flush=True)
        self._length = len(text)


def _conclude(folder: Path, metrics: "RecordedMetrics", scenario: "model.Scenario", as_json: bool) -> None:
    from closedloop.hardware.sessions import INTERRUPTED

    is_scored, cut_short = "targeting" in metrics, metrics["hardware"]["cut_short"]
    if as_json:
        console.print_json(metrics)
    elif is_scored:
        summarise(scenario, cast("RunMetrics", metrics))
        console.say(f"Report: {folder / 'report.html'}")
    else:
        console.say(f"Recording: {folder}")
    for warning in metrics["warnings"]:
        console.warn(warning)
    if cut_short or not is_scored:
        raise typer.Exit(130 if cut_short == INTERRUPTED else 1)
