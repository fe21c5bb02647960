"""Commands whose output is redirected in an encoding that lacks some of their characters."""

import io
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import closedloop
from closedloop import Scenario
from closedloop.cli import app, main
from closedloop.cli.encoding import SPELL


@pytest.fixture(params=["cp1252", "ascii"])
def redirected(request, monkeypatch, tmp_path):
    """Runs a command on strict streams, as PYTHONIOENCODING makes them, and returns their bytes."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        stream = io.TextIOWrapper(io.BytesIO(), request.param, write_through=True)
        with monkeypatch.context() as patch:
            for name, value in (("stdout", stream), ("stderr", stream), ("argv", ["closedloop", *arguments])):
                patch.setattr(sys, name, value)
            with pytest.raises(SystemExit) as stop:
                main()
        assert stop.value.code == status
        return stream.buffer.getvalue()

    return call


def test_each_shipped_scenario_loads_from_its_redirected_output(redirected, tmp_path, caplog):
    for name in closedloop.scenarios():
        (tmp_path / "mine.toml").write_bytes(redirected("scenarios", name))
        assert Scenario.load(tmp_path / "mine.toml") == Scenario.load(name)
    assert not caplog.messages


def test_the_list_of_scenarios_and_all_help_can_be_printed(redirected):
    assert b"duchet-patient-1" in redirected("scenarios")
    for command in app.registered_commands:
        assert b"--help" in redirected(command.callback.__name__, "--help")


def test_a_minus_sign_and_a_foreign_name_survive_in_a_message(redirected):
    assert rb"-0.14 beta \u8133" in redirected("scenarios", "−0.14 β 脳", status=2)


@given(st.text(st.characters(exclude_characters="?", exclude_categories=["Cs"])))
def test_no_character_fails_or_becomes_a_question_mark(text):
    assert b"?" not in text.encode("ascii", SPELL)
