"""What the name of a column or a variable says about it."""

import re

_TIME_UNITS = {
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
}
_TIME = re.compile(r"t|ts|tt|times?|timestamps?|datetime|elapsed|clock|zeit|temps|tiempo|tempo|tijd|tid")
_COUNTER = re.compile(
    r"(sample|row|frame|packet|package|sequence|seq) ?(index|idx|number|num|no|nr|count|counter|id)"
    r"|index|idx|frame|counter|n?seq|sequence"
)
_EVENT = re.compile(r"(event|marker|mark|trigger|trig|ttl|annotation|comment|note|label|element)s?")
_SIGNAL_UNIT = re.compile(r"[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]$|[_ /]([uµμmn][Vv])$")


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def time_unit_in(name: str) -> str | None:
    """Return the unit of time in a name such as `Time (ms)`, `t_us` or `seconds_elapsed`."""
    for unit, pattern in _TIME_UNITS.items():
        if any(re.fullmatch(pattern, word) for word in _words(name)):
            return unit
    return None


def is_time_name(name: str) -> bool:
    """Tell whether a name means time and nothing else: `Time (s)` does, `time_series` does not."""
    words = [word for word in _words(name) if word not in ("in", "stamp", "stamps", "vector", "axis")]
    rest = [word for word in words if not _TIME.fullmatch(word)]
    if words in (["s"], ["min"]):  # as likely to be short for signal or minimum
        return False
    return bool(words) and all(time_unit_in(word) for word in rest)


def mentions_time(name: str) -> bool:
    return any(_TIME.fullmatch(word) for word in _words(name)) or time_unit_in(name) is not None


def is_counter_name(name: str) -> bool:
    return _COUNTER.fullmatch(" ".join(_words(name))) is not None


def is_event_name(name: str) -> bool:
    return any(_EVENT.fullmatch(word) for word in _words(name))


def subject_of(name: str) -> set[str]:
    """Return the words of a name that say neither time nor its unit: `acc` of `time_acc (s)`."""
    return {word for word in _words(name) if not mentions_time(word)}


def signal_unit_in(name: str) -> str:
    """Return the unit in a name such as `LFP (µV)`, `x [m/s²]` or `stn_mV`."""
    match = _SIGNAL_UNIT.search(name.replace("（", "(").replace("）", ")"))
    unit = (match[1] or match[2]) if match else ""
    return unit if re.fullmatch(r"(?i)([uµμmn]|micro|milli|nano)?v(olts?)?|m?g|\w+/s(\^?2|²)?", unit) else ""
