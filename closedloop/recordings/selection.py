"""Which stream, channel and stretch of time the user means."""

import re
import unicodedata
from dataclasses import dataclass

from closedloop.core.errors import InputError, suggest
from closedloop.recordings.sample_grid import SampleGrid
from closedloop.recordings.stream import ELSEWHERE, MAX_SAMPLES, Contents, Stream, counted, joined, listing

DOMINANT = "dominant"


@dataclass(frozen=True)
class ChannelChoice:
    """One channel, a pair to subtract, or three axes to choose among."""

    indices: list[int]
    warnings: tuple[str, ...] = ()


def matching_streams(contents: Contents, stream: str | int | None, channel: str | int | None) -> list[int]:
    """Return the indices of the streams that `stream`, and a channel's name, leave possible."""
    streams = contents.streams
    if not streams:
        raise InputError(f"holds no signal, only: {listing(contents.others) or 'empty entries'}.")
    found = list(range(len(streams)))
    if stream is not None:
        found = named(stream, [each.name for each in streams])
        found = found or named(stream, [each.name.rpartition("/")[0] for each in streams])
        index = _index(stream)
        if index is not None and index < len(streams):
            found = [index]
        if not found:
            raise InputError(
                f"has no stream {stream!r} with a signal. Give --stream one of: "
                f"{_stream_list(contents, list(range(len(streams))))}."
            )
    if len(found) == 1 or channel is None:
        return found
    holding = [index for index in found if _offers(contents, index, channel)]
    if not holding and _index(channel) is None and not _key(str(channel)).startswith(DOMINANT):
        names = dict.fromkeys(name for index in found for name in _names(streams[index]))
        raise InputError(f"has no channel {channel!r}. Give --channel one of: {listing(names)}.")
    return holding or found


def stream_for(contents: Contents, index: int, channel: str | int | None) -> Stream:
    """Return a stream, with the channels of those sampled together with it if a pair needs them."""
    own = contents.streams[index]
    if own.together is None or not isinstance(channel, str) or _single(own, channel) or _pairs(own, channel):
        return own
    fellows = (each for each in contents.streams if each.together == own.together and each is not own)
    whole = joined([own, *fellows])
    is_led_by_own = any(pair.indices[0] < len(own.channels) for pair in _pairs(whole, channel))
    return whole if is_led_by_own and not re.fullmatch(r"[\d\s-]+", channel) else own


def _offers(contents: Contents, index: int, channel: str | int) -> bool:
    """Tell whether a stream has what `channel` asks for. The streams of one table share its columns."""
    stream, text = stream_for(contents, index, channel), str(channel).strip()
    if _index(channel) is not None and all(each.problem != ELSEWHERE for each in stream.channels):
        return True  # an index alone never chooses among streams that each count from 0
    word, _, axes = text.partition(":")
    try:
        single = _single(stream, channel)
        choices = (
            [single] if single else [_axes(stream, axes)] if _key(word) == DOMINANT else _pairs(stream, text)
        )
    except InputError:
        return _key(word) != DOMINANT  # it has the name more than once
    return any(all(stream.channels[i].problem != ELSEWHERE for i in each.indices) for each in choices)


def choose_stream(contents: Contents, stream: str | int | None, channel: str | int | None) -> Stream:
    found = matching_streams(contents, stream, channel)
    if len(found) > 1:
        raise InputError(
            f"has {len(found)} streams to choose from. Give --stream the index or name of one: "
            f"{_stream_list(contents, found)}. `closedloop inspect` describes them."
        )
    return stream_for(contents, found[0], channel)


def choose_channel(stream: Stream, channel: str | int | None) -> ChannelChoice:
    if channel is None:
        if faulty := next((each for each in stream.channels if each.faulty), None):
            raise InputError(
                f"channel {faulty.name} {faulty.problem}. Or give --channel one of: {_channel_list(stream)}."
            )
        if not stream.signals:
            raise InputError("holds only event codes, and no signal.")
        if len(stream.signals) == 1:
            flat = [each.name for each in stream.channels if each.constant]
            warning = f"Passed over flat channels ({listing(flat)}). Give --channel to choose another."
            return ChannelChoice(stream.signals, (warning,) if flat else ())
        raise InputError(
            f"has {len(stream.signals)} channels. Give --channel a name, an index, a pair A-B or, for an "
            f"accelerometer, {DOMINANT}. The channels are {_channel_list(stream)}."
        )
    choice = _single(stream, channel) or _compound(stream, str(channel).strip())
    for index in choice.indices:
        if problem := stream.channels[index].problem:
            raise InputError(
                f"channel {stream.channels[index].name} {problem}. "
                f"Give --channel one of: {_channel_list(stream)}."
            )
    return choice


def choose_span(line: SampleGrid, start_s: float | None, stop_s: float | None) -> tuple[int, int]:
    """Return the first grid point and the one after the last. Times count from the first sample."""
    rate, duration_s = line.sample_rate_hz, line.length / line.sample_rate_hz
    for flag, time_s in (("--start", start_s), ("--stop", stop_s)):
        if time_s is not None and time_s > duration_s + 0.5 / rate:
            raise InputError(
                f"lasts {duration_s:.10g} s, so {flag} {time_s:g} is outside it. "
                "Times count in seconds from the first sample."
            )
    start = 0 if start_s is None else round(start_s * rate)
    stop = line.length if stop_s is None else min(line.length, round(stop_s * rate))
    if start >= stop:
        raise InputError(
            f"has no samples from {start / rate:g} s to {stop / rate:g} s. Put --start before --stop."
        )
    if stop - start > MAX_SAMPLES:
        _refuse_jump(line)
        raise InputError(
            f"has {counted(stop - start, 'sample')} a channel, gaps included, and a run takes at most "
            f"{MAX_SAMPLES:,}. Choose up to {MAX_SAMPLES / rate:g} s with --start and --stop."
        )
    return start, stop


def _refuse_jump(line: SampleGrid) -> None:
    """Name the cause where one gap, and not the samples, makes a recording too long."""
    after = max(line.lost, key=line.lost.__getitem__, default=0)
    if after and line.length - line.lost[after] <= MAX_SAMPLES:
        stop = after + sum(count for at, count in line.lost.items() if at < after)
        stop_s, jump_s = stop / line.sample_rate_hz, line.lost[after] / line.sample_rate_hz
        raise InputError(
            f"has {counted(line.stream.length, 'sample')}, but its clock jumps by {jump_s:,.0f} s after "
            f"{stop_s:g} s. Choose one side with --stop {stop_s:.12g} or --start {stop_s + jump_s:.12g} "
            "or, if only the clock was reset, join them with --time-unit ignore."
        )


def channels_named(stream: Stream, name: str | int) -> list[int]:
    found = named(name, _names(stream)) or named(name, [each.alias for each in stream.channels])
    return [index for index in found if stream.channels[index].problem != ELSEWHERE] or found


def _single(stream: Stream, channel: str | int) -> ChannelChoice | None:
    found, index = channels_named(stream, channel), _index(channel)
    if index is not None and index >= len(stream.channels):
        index = None
    if len(found) > 1:
        raise InputError(
            f"has {len(found)} channels named {channel!r}. "
            f"Give --channel the index of one: {listing(map(str, found))}."
        )
    if found and index not in (None, found[0]):
        return ChannelChoice(found, (f"Took {channel} as a channel's name: its index is {found[0]}.",))
    if found:
        return ChannelChoice(found)
    return None if index is None else ChannelChoice([index])


def _compound(stream: Stream, text: str) -> ChannelChoice:
    word, _, axes = text.partition(":")
    if _key(word) == DOMINANT:
        return _axes(stream, axes)
    pairs = _pairs(stream, text)
    if len(pairs) > 1:
        readings = " or ".join("{}-{}".format(*pair.indices) for pair in pairs)
        raise InputError(f"can split {text!r} into more than one pair. Give --channel indices: {readings}.")
    if not pairs:
        names = [stream.channels[index].name for index in stream.signals]
        hint = suggest(text, names)
        hint = f" {hint}" if hint.endswith("?") and _index(text) is None else ""
        raise InputError(f"has no channel {text!r}.{hint} Give --channel one of: {_channel_list(stream)}.")
    if len(set(pairs[0].indices)) == 1:
        raise InputError(f"--channel {text} subtracts a channel from itself. Name two different ones.")
    return pairs[0]


def _pairs(stream: Stream, text: str) -> list[ChannelChoice]:
    """Return every reading of `text` as two channels with a hyphen between them."""
    pairs = []
    for hyphen in re.finditer("[-−–]", text):
        first, second = _single(stream, text[: hyphen.start()]), _single(stream, text[hyphen.end() :])
        if first and second:
            pairs.append(ChannelChoice(first.indices + second.indices, first.warnings + second.warnings))
    return pairs


def _axes(stream: Stream, listed: str) -> ChannelChoice:
    names = {index: _key(stream.channels[index].name) for index in stream.signals}
    if listed:
        choices = [_single(stream, axis) for axis in listed.split(",")]
        indices = [choice.indices[0] for choice in choices if choice]
        if len(choices) == len(set(indices)) == 3:
            return ChannelChoice(indices)
    else:
        axes = [i for i, name in names.items() if re.search(r"(?<![a-z])[xyz](?![a-z])|[xyz]$", name)]
        accelerations = [i for i in axes if re.search(r"acc|^a[xyz]", names[i])]
        for indices in (accelerations, axes, stream.signals):
            if len(indices) == 3:
                return ChannelChoice(indices)
    raise InputError(
        f"has no three channels that are plainly an accelerometer's axes. Name them as --channel "
        f"{DOMINANT}:X,Y,Z from: {_channel_list(stream)}."
    )


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def named(wanted: str | int, names: list[str]) -> list[int]:
    """Return where `wanted` is among the names: as spelled if possible, or else ignoring case."""
    if not isinstance(wanted, str) or not wanted.strip():
        return []
    exact = [index for index, name in enumerate(names) if name == wanted]
    return exact or [index for index, name in enumerate(names) if _key(name) == _key(wanted)]


def _index(wanted: str | int) -> int | None:
    text = str(wanted).strip()
    return int(text) if re.fullmatch("[0-9]{1,9}", text) else None


def _names(stream: Stream) -> list[str]:
    return [channel.name for channel in stream.channels]


def _channel_list(stream: Stream) -> str:
    names = _names(stream)
    return listing(names[i] if names[i] == str(i) else f"{names[i]} ({i})" for i in stream.signals)


def _stream_list(contents: Contents, indices: list[int]) -> str:
    return listing(f"{index} ({contents.streams[index].name or 'the only one'})" for index in indices)
