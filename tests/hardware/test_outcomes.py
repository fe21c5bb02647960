"""What a session says became of each command."""

import re

import pandas as pd
import pytest
from hardware.rigs import MS, hang_up, scripted, served_control, served_patient, tone_port
from support import scenario

from closedloop.core.values import Command
from closedloop.hardware import folder as disk
from closedloop.hardware.messages import Malformed, Reply
from closedloop.hardware.scoring import close_record
from closedloop.scenario.plan import Plan


def served(port, values=None):
    plan = Plan.of(scenario(values))
    loop = served_patient(plan, port)
    result = disk.score(loop, plan)
    return loop.command_log.table(), result, " ".join(result.metrics["warnings"])


def test_each_command_has_its_own_outcome_and_only_limits_are_blamed_on_limits():
    same = Command()
    port = scripted(
        {
            990: [same],
            1000: [same, same, Malformed(fault="an unknown flag"), Command(pulses=0), Command(level=50)],
            1100: [Command(at_ns=1100 * MS), Command(train_hz=900)],
            1990: [Command(at_ns=2500 * MS)],
        }
    )
    port.at(1500 * MS, Reply(1000, [same]))
    port.at(2003 * MS, hang_up)
    table, result, warnings = served(port)
    assert list(zip(table.outcome, table.reason, strict=True)) == [
        ("refused", "it came during the baseline"),
        ("delivered", ""),
        ("refused", "limit: too soon after other pulses"),
        ("refused", "malformed: an unknown flag"),
        ("refused", "malformed: pulses is out of range"),
        ("refused", "limit: too much current"),
        ("late", "it arrived after its time"),
        ("refused", "limit: too fast a train"),
        ("late", "it answered no waiting packet"),
        ("refused", "cancelled: the controller disconnected"),
    ]
    assert table.late_ms.dropna().to_dict() == {6: 10}
    assert table.passed.tolist() == [False] + [True] * 7 + [False, True]
    counts, faults = (result.metrics["accounting"][key] for key in ("commands", "faults"))
    assert [counts[key] for key in ("total", "delivered", "late", "refused")] == [10, 1, 2, 7]
    assert (faults["commands_malformed"], faults["commands_cancelled"]) == (2, 1)
    assert re.findall(r"limits refused (\d+)", warnings) == ["3"]
    assert "2 of 10 commands were malformed, and so refused: an unknown flag (1)" in warnings
    assert "1 of 10 commands were cancelled" in warnings


def test_an_outside_controller_that_sends_as_much_earlier_as_it_is_told_is_on_time():
    def leading(lead_ms):  # each reply comes 10 ms after its packet's first sample
        lateness = {index: 0.7 * (index // 100 % 4) for index in range(1000, 4000, 100)}
        return scripted(
            {n: [Command(at_ns=round((n + 9 - ms + lead_ms) * MS))] for n, ms in lateness.items()}
        )

    _, _, warnings = served(leading(0))
    assert "Raise policy.margin_ms" not in warnings
    advice_ms = float(re.search(r"send them ([\d.]+) ms earlier", warnings)[1])
    assert advice_ms == pytest.approx(1 + 2.1)
    assert set(served(leading(advice_ms))[0].outcome) == {"delivered"}


def test_control_says_by_how_much_to_raise_its_own_margin():
    def run(margin_ms):
        port = tone_port(arrival_ns=lambda due_ns: due_ns + (due_ns // (10 * MS) % 10 > 0) * 8 * MS)
        close_record(loop := served_control(port, {"policy.margin_ms": margin_ms}))
        return disk.score(loop, loop.plan).metrics

    metrics = run(0)
    advice_ms = float(re.search(r"margin_ms by (\d+(\.\d)?)", " ".join(metrics["warnings"]))[1])
    assert 0 < advice_ms <= 8
    assert run(8)["accounting"]["commands"]["late"] == 0 < metrics["accounting"]["commands"]["late"]


@pytest.mark.parametrize(("level", "is_warned"), [(8, True), (-8, True), (1, False)])
def test_a_level_above_one_is_obeyed_and_pointed_out(level, is_warned):
    _, result, warnings = served(scripted({1500: [Command(level=level)]}), {"stimulator.amplitude_ma": 1.2})
    assert result.pulses.amplitude_ma.tolist() == [pytest.approx(1.2 * level)]
    assert ("amplitude_ma = 1.2, up to 9.6 mA" in warnings) == ("level above 1" in warnings) == is_warned


def test_the_figure_shares_the_round_trip_equally_and_shows_the_patients_own_delay_apart():
    port = scripted({})
    port.freeze(2001 * MS, 2600 * MS)
    _, result, _ = served(port)
    labels = result.plot("latency").axes[0].get_yticklabels()
    drawn = pd.Series(dict(label.get_text().removesuffix(" ms").split(": ") for label in labels), dtype=float)
    assert drawn["Link to the controller"] == drawn["Link to the stimulator"] == 0.5
    # Sixty of the 299 answered packets after the baseline left 591, 581, ... 1 ms late.
    assert drawn["Patient's delay in sending"] == pytest.approx(60 * 296 / 299, abs=0.1)
    assert drawn.sum() == pytest.approx(result.metrics["latency"]["total_ms"], abs=0.1)
