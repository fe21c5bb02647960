"""What both ends of the Lab Streaming Layer transport share: the library, discovery and marker streams."""

import time
from typing import Any

from closedloop.core.arguments import must_be
from closedloop.core.errors import InputError
from closedloop.hardware import markers
from closedloop.hardware.messages import DisconnectedError, End, Port, Reply, import_extra

CONNECT_S = 10.0

_SEARCH_S = 1.0
_SECOND_LOOK_S = 0.3
_LINGER_S = 0.5

# Queries go to the loopback address alone. Of the outlets that share the discovery port there only one
# hears them, so this computer is also named as a peer, which has each outlet asked on its own port.
_THIS_COMPUTER = """\
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
[ports]
IPv6 = disable
[tuning]
MulticastMinRTT = 0.05
UnicastMinRTT = 0.1
[log]
level = -3
"""


def configuration(lab_network: bool) -> str | None:
    """What replaces liblsl's own configuration. None leaves it the user's lsl_api.cfg, or its defaults."""
    return None if lab_network else _THIS_COMPUTER


def load(lab_network: bool = False) -> Any:
    """pylsl, configured. liblsl reads its configuration once in a process, when it is first used."""
    try:
        pylsl = import_extra("pylsl", "pylsl")
        if content := configuration(lab_network):
            pylsl.set_config_content(content)
    except (RuntimeError, AttributeError) as error:
        raise InputError(
            "LSL needs liblsl 1.17.7 or later, which pylsl did not load. Upgrade pylsl, or set PYLSL_LIB to "
            f"the library's path. pylsl said: {error}"
        ) from None
    return pylsl


def check_name(name: str) -> None:
    if not name or "'" in name or not name.isprintable():
        raise must_be("--lsl", "a stream's name, without an apostrophe", name)


class LslPort(Port):
    """`address` is the name of the signal's stream. The marker streams take their names from it."""

    transport = "lsl"
    is_lossless = True

    def __init__(self, pylsl: Any, name: str) -> None:
        check_name(name)
        super().__init__(name, "messages_malformed")
        self._lsl = pylsl
        self._gone = (pylsl.util.LostError, pylsl.util.TimeoutError)
        self._inlet: Any = None
        self._markers: Any = None  # the outlet

    def close(self) -> None:
        self._inlet = None  # pylsl frees a stream with its last reference
        # An outlet drops what it has not yet sent, so its readers get a moment.
        deadline = time.monotonic() + _LINGER_S
        while self._markers and self._markers.have_consumers() and time.monotonic() < deadline:
            time.sleep(0.01)
        self._markers = None

    def _find(self, name: str) -> Any:
        """The description of the one stream of that name, or None."""
        if not (found := self._lsl.resolve_byprop("name", name, 1, _SEARCH_S)):
            return None
        if len(self._lsl.resolve_byprop("name", name, 2, _SECOND_LOOK_S)) > 1:
            raise InputError(
                f"Several LSL streams are named {name!r}. Stop the others, or choose another name."
            )
        return found[0]

    def _connect(self, info: Any) -> Any:
        # A stream that was lost stays lost: a source that comes back is another run.
        return self._lsl.StreamInlet(info, recover=False, as_numpy=True)

    def _marker_outlet(self, suffix: str) -> Any:
        name = f"{self.address}-{suffix}"
        info = self._lsl.StreamInfo(name, "Markers", 1, self._lsl.IRREGULAR_RATE, "string", name)
        info.set_channel_labels([suffix])
        return self._lsl.StreamOutlet(info)

    def _pull_marker(self, inlet: Any, timeout_s: float) -> Reply | End | None:
        try:
            sample, _ = inlet.pull_sample(timeout_s)
        except self._gone as error:
            raise DisconnectedError from error
        if sample is None:
            return None
        if (message := markers.decode(sample[0])) is None:
            self.faults["messages_malformed"] += 1
        return message
