"""From the unbroken segments of an acquisition system's recording to its named streams."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from closedloop.core.errors import InputError
from closedloop.core.values import Floats, Integers
from closedloop.recordings.stream import Contents, Events, Stream, shifted, side_by_side

MAX_SEGMENTS = 1000
LONGEST_GAP_S = 0.5  # a longer pause begins a new segment

# Streams that were recorded at once. Each has a rate and a start, and events that count from its start.
Segment = list[Stream]


def contents(segments: Sequence[Segment], others: Iterable[str] = ()) -> Contents:
    """Each rate of each segment is a stream. Streams of one `block` within a segment share a clock."""
    check_count(len(segments), MAX_SEGMENTS)
    streams: list[Stream] = []
    blocks: dict[tuple[int, int], int] = {}
    for number, segment in enumerate(segments):
        seen: Counter[str] = Counter()
        for stream in side_by_side(_evened([each for each in segment if each.length > 1])):
            name = f"{stream.sample_rate_hz:g}Hz"
            seen[name] += 1
            name += f"-{seen[name]}" * (seen[name] > 1) + f"/{number}" * (len(segments) > 1)
            block = blocks.setdefault((number, stream.block), len(blocks))
            streams.append(replace(stream, name=name, block=block, together=(block, stream.together)))
    return Contents(streams, tuple(others))


def check_count(count: int, most: int) -> None:
    if count > most:
        raise InputError(f"has {count:,} separate segments, and the limit is {most:,}. Export a part of it.")


def lost_samples(numbers: Integers, step: int = 1) -> dict[int, int] | None:
    """The `lost` of a stream, from the number of every `step`th sample. None if the numbers go back."""
    skips = np.diff(numbers) - step
    if (skips < 0).any():
        return None
    return {int(at + 1) * step: int(skips[at]) for at in np.flatnonzero(skips)}


def chained(segments: Iterable[Segment]) -> list[Segment]:
    """Join each segment to the one before, across a gap, if it has the same channels and follows soon."""
    chains: list[list[Segment]] = []
    for segment in segments:
        if chains and continues(chains[-1], segment, LONGEST_GAP_S):
            chains[-1].append(segment)
        else:
            chains.append([segment])
    return [end_to_end(chain) for chain in chains]


def continues(chain: Sequence[Segment], segment: Segment, longest_gap_s: float) -> bool:
    if [_layout(each) for each in chain[0]] != [_layout(each) for each in segment]:
        return False
    return all(
        0 <= _place(new, first) - _place(last, first) - last.length <= longest_gap_s * _rate(first)
        for first, last, new in zip(chain[0], chain[-1], segment, strict=True)
    )


def end_to_end(chain: Sequence[Segment]) -> Segment:
    return chain[0] if len(chain) == 1 else [_one_after_another(parts) for parts in zip(*chain, strict=True)]


def _rate(stream: Stream) -> float:
    assert stream.sample_rate_hz
    return stream.sample_rate_hz


def _layout(stream: Stream) -> object:
    return stream.channels, stream.sample_rate_hz


def _place(stream: Stream, origin: Stream | None = None) -> int:
    """Where a stream begins, in samples from the start of `origin`, or of the clock."""
    return round(((stream.start_s or 0) - ((origin and origin.start_s) or 0)) * _rate(stream))


def _one_after_another(parts: Sequence[Stream]) -> Stream:
    first = parts[0]
    edges = np.cumsum([0, *(each.length for each in parts)])
    places = np.array([_place(each, first) for each in parts])
    gaps = np.diff(places - edges[:-1])

    def load(indices: list[int], start: int, stop: int) -> Floats:
        samples = np.empty((len(indices), stop - start))
        for number in np.flatnonzero((edges[:-1] < stop) & (edges[1:] > start)):
            begin = int(edges[number])
            low, high = max(start, begin), min(stop, int(edges[number + 1]))
            if low < high:
                samples[:, low - start : high - start] = parts[number].load(
                    indices, low - begin, high - begin
                )
        return samples

    # Each event keeps its place among the samples of its own part.
    times_s: dict[str, list[Floats]] = {}
    for part, place in zip(parts, places, strict=True):
        for each in part.events:
            times_s.setdefault(each.name, []).append(each.at + place / _rate(first))
    return replace(
        first,
        length=int(edges[-1]),
        load=load,
        lost={int(at): int(count) for at, count in zip(edges[1:-1], gaps, strict=True) if count},
        events=tuple(Events(name, np.sort(np.concatenate(each))) for name, each in times_s.items()),
    )


def _evened(segment: Segment) -> Segment:
    """Cut channels that begin or end one sample apart to what they share, and mark those sampled together.

    A converter that takes its channels in turn may be stopped between two of them.
    """
    spans = [(_place(each), _place(each) + each.length) for each in segment]
    clocks = [(each.sample_rate_hz, each.block, tuple((each.lost or {}).items())) for each in segment]
    kinds = list(dict.fromkeys(zip(clocks, spans, strict=True)))
    evened = []
    for stream, clock, (start, stop) in zip(segment, clocks, spans, strict=True):
        near = [s for c, s in kinds if c == clock and abs(s[0] - start) <= 1 and abs(s[1] - stop) <= 1]
        first, last = max(each[0] for each in near), min(each[1] for each in near)
        if len(near) > 1:
            later_s = (first - start) / _rate(stream)
            stream = replace(
                stream.part(first - start, last - start),
                start_s=(stream.start_s or 0) + later_s,
                events=shifted(stream.events, later_s),
                notes=(*stream.notes, "The channels differ by one sample at an end, which is left out."),
            )
        evened.append(replace(stream, together=(clock, first)))
    return evened
