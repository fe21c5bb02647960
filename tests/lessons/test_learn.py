"""The command and its server."""

import os
import re
import socket
import sys
import threading
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace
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


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A server with no writable home: a function that asks it for a path, its address and its errors."""
    folder = tmp_path_factory.mktemp("served")
    (folder / "blocked").touch()
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CONFIG_HOME"], str(folder / "blocked"))
    with (
        (folder / "errors").open("w") as errors,
        classroom.course("2", env=environment | {"TMPDIR": str(folder)}, stderr=errors) as (address, _),
    ):
        own = urlsplit(address)

        def get(path, **headers):
            with closing(HTTPConnection(own.netloc, timeout=classroom.PATIENCE_MS / 1000)) as connection:
                connection.request("GET", path, headers=headers)
                response = connection.getresponse()
                return SimpleNamespace(status=response.status, text=response.read().decode())

        yield SimpleNamespace(get=get, own=own, errors=folder / "errors")


@pytest.mark.parametrize("path", ["/delay/", "/worksheets"])
def test_the_server_answers_its_own_pages_only(served, path):
    def status(**headers):
        return served.get(path, **headers).status

    own = served.own
    assert status() == status(Origin=f"http://{own.netloc}") == status(Host=f"localhost:{own.port}") == 200
    assert status(Origin="http://elsewhere.invalid") == status(Host="elsewhere.invalid") == 403


def test_the_server_is_quiet_where_marimo_cannot_make_its_settings(served):
    assert served.get(served.own.path).status == 200
    assert [line[:5] for line in served.errors.read_text().splitlines()] == ["Note:"]


def test_the_worksheets_are_written_as_they_are_served(cli, served):
    assert cli("learn", "--worksheets", "all.html").status == 0
    assert Path("all.html").read_text(encoding="utf-8") == served.get("/worksheets").text


def test_one_lesson_s_worksheet_is_written_alone_and_replaces_nothing(cli):
    assert cli("learn", 4, "--worksheets", "sheet.html").status == 0
    again = cli("learn", 5, "--worksheets", "sheet.html")
    assert (again.status, "already exists" in again.err) == (2, True)
    assert re.findall("<h1>(.*)</h1>", Path("sheet.html").read_text(encoding="utf-8")) == [
        "4. Delay, jitter and prediction"
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["playground", "--worksheets", "a.html"], "no worksheet"),
        (["--worksheets", "b/a.html"], "cannot be written"),
    ],
)
def test_a_worksheet_that_cannot_be_made_says_why(cli, arguments, message):
    done = cli("learn", *arguments)
    assert (done.status, message in done.err) == (2, True)
    assert list(Path().iterdir()) == []
