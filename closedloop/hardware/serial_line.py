"""The serial transport, over a port or a pseudo-terminal, and the one-byte trigger for a TTL box."""

import errno
import os
import select
import sys
import time
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from closedloop.core.errors import InputError
from closedloop.hardware import frames, pty_link
from closedloop.hardware.messages import DisconnectedError, Hello, Message, Port, import_extra

_BITS_PER_BYTE = 10  # with the start and stop bits
_HEADROOM = 1.25  # for marks and escapes
_WRITE_TIMEOUT_S = 1.0
_READ_TIMEOUT_S = 0.001  # on Windows, whose ports cannot be selected
_LOOK_AGAIN_S = 0.05
_PSEUDO_TERMINAL_BAUD = 38_400


class Wire(Protocol):
    """Bytes both ways. An OSError means that the other end is gone."""

    def read(self, timeout_s: float) -> bytes:
        """Wait for a byte, and return all that have come."""

    def write(self, data: bytes) -> bool:
        """Say whether all went out. They do not if the other end has stopped reading."""

    def close(self) -> None: ...


class SerialDevice:
    """A serial port, 8N1 without flow control. It is configured once, as doing so again can spoil a write."""

    def __init__(self, path: str, baud: int, wait_s: float = 0) -> None:
        serial = import_extra("serial", "pyserial")
        self._timeout_error = serial.SerialTimeoutException
        self._is_selectable = sys.platform != "win32"
        deadline = time.monotonic() + wait_s
        while True:
            try:
                if pty_link.is_abandoned(Path(path)):  # it may lead to another program's terminal by now
                    raise FileNotFoundError("the patient that made it has gone")
                # A pseudo-terminal has no speed, and macOS refuses to give it one that POSIX does not name.
                speed = _PSEUDO_TERMINAL_BAUD if pty_link.is_pseudo_terminal(Path(path)) else baud
                self._port = serial.Serial(
                    path, speed, timeout=_READ_TIMEOUT_S, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
                )
                return
            except (OSError, ValueError, OverflowError) as error:
                if not _is_absence(error) or time.monotonic() >= deadline:
                    raise _unopened(path, error, wait_s) from None
            time.sleep(_LOOK_AGAIN_S)

    def read(self, timeout_s: float) -> bytes:
        if self._is_selectable:
            return _read(self._port.fd, timeout_s)
        # A read waits for the port's one timeout, so a shorter wait only looks. The caller asks again.
        first = self._port.read(1) if timeout_s >= _READ_TIMEOUT_S else b""
        return bytes(first + self._port.read(self._port.in_waiting))

    def write(self, data: bytes) -> bool:
        if self._is_selectable:
            return _write(self._port.fd, data)
        try:
            self._port.write(data)
        except self._timeout_error:
            return False
        return True

    def close(self) -> None:
        self._port.close()


def _is_absence(error: Exception) -> bool:
    """On Windows, pyserial gives no error number, and only quotes the cause."""
    return getattr(error, "errno", None) == errno.ENOENT or "FileNotFoundError" in repr(error)


def _unopened(path: str, error: Exception, wait_s: float) -> InputError:
    number = getattr(error, "errno", None)
    remedy = "Check its name and that nothing else uses it"
    if wait_s and _is_absence(error):
        remedy = f"It did not appear within {wait_s:g} s: check its name, or raise --wait"
    return InputError(
        f"The serial port {path} cannot be opened: {os.strerror(number) if number else error}. {remedy}. "
        "`python -m serial.tools.list_ports` lists the ports."
    )


class PseudoTerminal:
    """A new pseudo-terminal, whose other end a program opens as the serial port `link`."""

    def __init__(self, link: Path) -> None:
        if sys.platform == "win32":
            raise InputError("Windows has no pseudo-terminals. Give --serial one end of a virtual port pair.")
        import tty

        with ExitStack() as stack:
            point_at = stack.enter_context(pty_link.claimed(link))
            self._near, far = os.openpty()
            self._held = [far]  # until a peer has it, as reading fails while the far end is closed
            stack.callback(os.close, self._near)
            stack.callback(self._release)
            tty.setraw(far)
            os.set_blocking(self._near, False)
            point_at(os.ttyname(far))
            self._resources = stack.pop_all()

    def read(self, timeout_s: float) -> bytes:
        if (data := _read(self._near, timeout_s)) and self._held:
            self._release()
        return data

    def write(self, data: bytes) -> bool:
        return _write(self._near, data)

    def close(self) -> None:
        self._resources.close()

    def _release(self) -> None:
        while self._held:
            os.close(self._held.pop())


def _read(descriptor: int, timeout_s: float) -> bytes:
    # pyserial opens and configures a port. Its own read and write make system calls that a packet can spare.
    if not select.select([descriptor], [], [], timeout_s)[0]:
        return b""
    if not (data := os.read(descriptor, 4096)):
        raise ConnectionResetError
    return data


def _write(descriptor: int, data: bytes) -> bool:
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:
            if not select.select([], [descriptor], [], _WRITE_TIMEOUT_S)[1]:
                return False
    return True


class SerialPort(Port):
    transport = "serial"

    def __init__(self, wire: Wire, address: str) -> None:
        super().__init__(address, *frames.FAULTS, "frames_unsent")
        self._wire, self._parser = wire, frames.Parser(self.faults)
        self._inbox: deque[Message] = deque()
        self._sequence = 0

    def send(self, message: Message) -> None:
        try:
            if not self._wire.write(frames.encode(message, self._sequence)):
                self.faults["frames_unsent"] += 1
        except OSError as error:
            raise DisconnectedError from error
        self._sequence += 1

    def receive(self, timeout_s: float) -> Message | None:
        if not self._inbox:
            try:
                self._inbox.extend(self._parser.feed(self._wire.read(timeout_s)))
            except OSError as error:
                raise DisconnectedError from error
        return self._inbox.popleft() if self._inbox else None

    def close(self) -> None:
        self._wire.close()


def check_capacity(hello: Hello, baud: int | None) -> None:
    """Refuse a stream that frames cannot hold, or that a line of `baud` could not keep up with."""
    if hello.packet_samples > frames.MAX_PACKET_SAMPLES:
        raise InputError(
            f"link.packet_samples: a frame holds at most {frames.MAX_PACKET_SAMPLES:,}. Give fewer."
        )
    bytes_per_s = frames.packet_bytes(hello.packet_samples) * hello.sample_rate_hz / hello.packet_samples
    needed = _HEADROOM * _BITS_PER_BYTE * bytes_per_s
    if baud and baud < needed and not hello.lockstep:
        raise InputError(
            f"--baud {baud} is too slow for {hello.sample_rate_hz:g} samples a second in packets of "
            f"{hello.packet_samples}. Give {needed:.0f} or more, or lower the sample rate."
        )
