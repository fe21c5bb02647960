"""Options that several commands share."""

import functools
import inspect
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from closedloop.core.errors import InputError

Band = Annotated[
    tuple[float, float] | None,
    typer.Option("--band", metavar="LO HI", help="The oscillation's frequency band, in Hz."),
]
SearchSeeds = Annotated[
    int,
    typer.Option(
        "--seeds",
        metavar="N",
        help="How many runs, each with new noise, score each setting that is tried.",
    ),
]
During = Annotated[
    Path | None,
    typer.Option(
        "--during",
        metavar="FILE",
        help="A recording of the same channel during high-frequency DBS.",
        readable=False,
    ),
]
DuringStream = Annotated[
    str | None,
    typer.Option("--during-stream", metavar="STREAM", help="The stream of --during. Default: --stream."),
]
DuringStart = Annotated[
    float | None,
    typer.Option("--during-start", metavar="S", help="Where DBS begins in --during, in seconds."),
]
DuringStop = Annotated[
    float | None,
    typer.Option("--during-stop", metavar="S", help="Where DBS ends in --during, in seconds."),
]
Pulses = Annotated[
    str | None,
    typer.Option(
        "--pulses",
        metavar="CSV|NAME",
        help="The pulses that were given: a table of time_s and charge_uc, or the name of a set of the "
        "recording's events.",
    ),
]
Charge = Annotated[
    float | None,
    typer.Option(
        "--charge-uc",
        metavar="UC",
        help="The charge of each event that --pulses names, in µC. Give 0 if the stimuli were not "
        "electrical.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="A new folder for the result. Default: one in results/."),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a setting, as in link.latency_ms=20. KEY= restores its default.",
    ),
]


# The options that say what to read from a recording, by the reader's name for each.
_SELECTION = {
    "sample_rate_hz": (
        float,
        "--fs",
        "HZ",
        "The sampling rate, if the file lacks it. It replaces a rate that a line of text or a variable "
        "gives, with a warning. It must match a rate in the format's own header. It must be within 1% of a "
        "time column's rate, unless that column is ignored.",
    ),
    "channel": (
        str,
        "--channel",
        None,
        "The channel: a name, an index from 0, A-B for a bipolar pair, or dominant for an accelerometer's "
        "strongest axis.",
    ),
    "stream": (
        str,
        "--stream",
        None,
        "The group of channels, by the name or index that inspect lists. Needed if the file has several, "
        "unless only one has the channel.",
    ),
    "time_unit": (
        str,
        "--time-unit",
        "UNIT",
        "The unit of a time column: min, s, ms, us or ns. Give ignore to disregard the times, and the gaps "
        "that they show.",
    ),
    "start_s": (float, "--start", "S", "Start this many seconds into the recording. Gaps count as time."),
    "stop_s": (float, "--stop", "S", "Stop this many seconds into the recording."),
}
Selection = dict[str, Any]


def reads_a_recording(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the reader's options in place of the parameter `selection`, which receives their values.

    They are checked before the command runs, and so is its `file`.
    """

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        selection = {name: given.pop(name) for name in _SELECTION}
        _check(given.get("file"), selection)
        command(selection=selection, **given)

    parameters = list(inspect.signature(command).parameters.values())
    at = [each.name for each in parameters].index("selection")
    parameters[at : at + 1] = [
        parameters[at].replace(
            name=name,
            default=None,
            annotation=Annotated[kind | None, typer.Option(flag, metavar=metavar, help=text)],
        )
        for name, (kind, flag, metavar, text) in _SELECTION.items()
    ]
    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathering


def _check(file: Path | str | None, selection: Selection) -> None:
    from closedloop.recordings.reader import check_file, check_options, check_span

    check_options(selection["sample_rate_hz"], selection["time_unit"])
    check_span(selection["start_s"], selection["stop_s"])
    if isinstance(file, Path):  # text may name a scenario, so its command checks it
        check_file(file)


def assignments(texts: list[str] | None) -> dict[str, Any]:
    """The values of `--set`, by key."""
    values = {}
    for text in texts or []:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {text}: give KEY=VALUE, as in --set link.latency_ms=20.")
        if (
            key.strip() == "policy.kind"
            and value.strip() in ("yoked", "matched-random")
            and "policy.kind" in values
        ):
            raise InputError("policy.kind is set twice. Name the policy to yoke to as policy.donor.kind.")
        values[key.strip()] = parse_value(value.strip())
    return values


def parse_value(text: str) -> Any:
    """A TOML value. Anything else is text, so that words need no quotes, and nothing at all is None."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text or None
    return value if isinstance(value, str | int | float | list | dict) else text
