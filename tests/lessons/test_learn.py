"""The command and its server."""

import os
import socket
import sys
import threading
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from lessons import classroom

from closedloop.lessons import server


@pytest.mark.parametrize(
    ("arguments", "path"), [([], "/"), (["4"], "/delay/"), (["playground"], "/playground/")]
)
def test_the_browser_opens_on_the_page_asked_for_on_loopback(cli, monkeypatch, arguments, path):
    opened, bound, has_opened = [], [], threading.Event()
    monkeypatch.setattr("webbrowser.open", lambda address: (opened.append(address), has_opened.set()))
    monkeypatch.setattr(server, "serve", lambda listener: bound.extend(listener.getsockname()))
    done = cli("learn", *arguments, "--port", 0)
    assert has_opened.wait(30)
    assert bound[0] == "127.0.0.1"
    assert opened == [f"http://127.0.0.1:{bound[1]}{path}"]
    assert opened[0] in done.out


def test_no_browser_opens_none(cli, monkeypatch):
    monkeypatch.setattr("threading.Thread", lambda **_: pytest.fail("a browser was about to open"))
    monkeypatch.setattr(server, "serve", lambda listener: None)
    assert cli("learn", "--port", 0, "--no-browser").status == 0


def test_a_misspelt_lesson_gets_a_suggestion(cli):
    done = cli("learn", "dealy")
    assert done.status == 2
    assert "Did you mean delay?" in done.err


def test_a_busy_port_is_named_with_its_remedy(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = cli("learn", "--port", port, "--no-browser")
    assert done.status == 2
    assert f"Port {port} is in use. Give another with --port" in done.err


def test_a_missing_extra_is_named_with_its_remedy(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "marimo", None)
    done = cli("learn", "--port", 0, "--no-browser")
    assert done.status == 2
    assert "needs marimo" in done.err
    assert "[learn]" in done.err


def test_the_server_answers_its_own_pages_only():
    with classroom.course() as (address, _):
        own = urlsplit(address)

        def status(**headers):
            connection = HTTPConnection(own.hostname, own.port, timeout=classroom.PATIENCE_MS / 1000)
            try:
                connection.request("GET", "/delay/", headers=headers)
                return connection.getresponse().status
            finally:
                connection.close()

        assert (
            status() == status(Origin=f"http://{own.netloc}") == status(Host=f"localhost:{own.port}") == 200
        )
        assert status(Origin="http://elsewhere.invalid") == status(Host="elsewhere.invalid") == 403


def test_the_server_is_quiet_where_marimo_cannot_make_its_settings(tmp_path):
    (tmp_path / "blocked").touch()
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CONFIG_HOME"], str(tmp_path / "blocked"))
    with (
        (tmp_path / "errors").open("w") as errors,
        classroom.course(env=environment | {"TMPDIR": str(tmp_path)}, stderr=errors) as (address, _),
        closing(HTTPConnection(urlsplit(address).netloc, timeout=classroom.PATIENCE_MS / 1000)) as connection,
    ):
        connection.request("GET", "/delay/")
        assert connection.getresponse().status == 200
    assert [line[:5] for line in (tmp_path / "errors").read_text().splitlines()] == ["Note:"]
