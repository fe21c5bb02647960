"""Opening ports and pseudo-terminals. Other systems are played by pyserial with their faults put in."""

import errno
import os
import shutil
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest
import serial
from hardware.rigs import POSIX_ONLY

from closedloop import InputError
from closedloop.hardware import serial_line
from closedloop.hardware.serial_line import PseudoTerminal, SerialDevice

pytestmark = pytest.mark.skipif(**POSIX_ONLY)


@pytest.fixture
def link(tmp_path):
    return tmp_path / "tty"


def assert_joined(near, far):
    assert far.write(b"up")
    assert near.read(300) == b"up"


def test_windows_reads_never_configure_the_port_again(link, monkeypatch):
    configured, configure = [], serial.Serial._reconfigure_port
    monkeypatch.setattr(
        serial.Serial, "_reconfigure_port", lambda *a, **k: configured.append(configure(*a, **k))
    )
    with closing(PseudoTerminal(link)) as near:
        monkeypatch.setattr(serial_line, "sys", SimpleNamespace(platform="win32"))
        with closing(SerialDevice(str(link), 921_600)) as far:
            assert_joined(near, far)
            for timeout_s in (0, 0.0004, 0.1):
                assert far.read(timeout_s) == b""
                near.write(b"down")
                received = b""
                while len(received) < 4:
                    received += far.read(timeout_s)
                assert received == b"down"
    assert len(configured) == 1


def test_a_pseudo_terminal_opens_where_it_refuses_a_high_speed_as_on_macos(link, monkeypatch):
    def refuse(port, baud):
        raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")

    monkeypatch.delattr("termios.B921600", raising=False)
    monkeypatch.setattr(serial.Serial, "BAUDRATE_CONSTANTS", {})
    monkeypatch.setattr(serial.Serial, "_set_special_baudrate", refuse)
    with closing(PseudoTerminal(link)) as near:
        with pytest.raises(OSError, match="Inappropriate"):
            serial.Serial(str(link), 921_600)
        with closing(SerialDevice(str(link), 921_600)) as far:
            assert_joined(near, far)


def test_a_real_port_gets_its_speed_and_is_awaited_on_windows_too(monkeypatch):
    speeds = []

    def open_port(path, baud, **settings):
        speeds.append(baud)
        if len(speeds) == 1:
            raise serial.SerialException(f"could not open port {path!r}: {FileNotFoundError(2, 'No file')!r}")

    monkeypatch.setattr(serial, "Serial", open_port)
    SerialDevice("COM7", 921_600, wait_s=300)
    assert speeds == [921_600] * 2


def test_what_is_there_but_no_port_is_refused_without_waiting(link):
    link.write_text("notes")
    with pytest.raises(InputError, match="nothing else uses it"):
        SerialDevice(str(link), 9600, wait_s=300)


def leave_as_if_killed(link, terminal):
    with closing(PseudoTerminal(link)):
        (lock,) = set(link.parent.iterdir()) - {link}
        shutil.copy(lock, link.parent / "copy")
    (link.parent / "copy").rename(lock)
    link.symlink_to(terminal)


@pytest.mark.parametrize("left", ["nothing", "a dangling link", "a link to a terminal that is another's now"])
def test_a_controller_waits_for_the_next_patient_whatever_the_last_one_left(left, link, monkeypatch):
    ends, patients = os.openpty(), []
    if left == "a dangling link":
        link.symlink_to("/dev/ttys99999" if sys.platform == "darwin" else "/dev/pts/99999")
    elif left != "nothing":
        leave_as_if_killed(link, os.ttyname(ends[1]))
    monkeypatch.setattr(serial_line.time, "sleep", lambda _: patients.append(PseudoTerminal(link)))
    with closing(SerialDevice(str(link), 9600, wait_s=300)) as far:
        (near,) = patients
        with closing(near):
            assert_joined(near, far)
    assert not list(link.parent.iterdir())
    for end in ends:
        os.close(end)


def test_a_living_patients_link_and_a_users_own_files_are_left_alone(link, tmp_path):
    (notes := tmp_path / "notes").write_text("mine")
    (dangling := tmp_path / "dangling").symlink_to(tmp_path / "absent")
    with closing(PseudoTerminal(link)) as near:
        (alias := tmp_path / "alias").symlink_to(link.readlink())
        before = set(tmp_path.iterdir())
        for path in (link, notes, dangling, alias):
            with pytest.raises(InputError, match="another patient" if path == link else "exists"):
                PseudoTerminal(path)
        assert (set(tmp_path.iterdir()), notes.read_text()) == (before, "mine")
        with closing(SerialDevice(str(link), 9600)) as far:
            assert_joined(near, far)
