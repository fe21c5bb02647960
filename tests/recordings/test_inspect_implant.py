import json
import re

import numpy as np
import pytest
from recordings.percept_reports import channel, group, stream, trend, write_report

import closedloop

HOURS = np.arange(2 * 144) % 144 / 6
POWER = np.where((HOURS >= 8) & (HOURS < 22), 1000 + 100 * (np.arange(288) % 3), 400)
SINE = 2 * np.sin(2 * np.pi * 19.53 * np.arange(5000) / 250)
CHRONIC = {
    "timeline": {"left": trend(POWER, 1 + HOURS // 12), "right": trend(2 * POWER[:144])},
    "groups": [group(left=channel(), right=channel(upper_threshold=2345))],
    "events": [(0.5, "Took Medication"), (1.76, "Took Medication")],
    "serial": "NPI111",
}


def test_a_report_with_no_streaming_shows_both_sides_and_suggests_chronic(tmp_path, cli):
    write_report(tmp_path / "a b.json", **CHRONIC)
    document = json.loads(cli("inspect", "a b.json", "--json").out)
    left, right = document["implant"]["left"], document["implant"]["right"]
    assert (left["timeline"]["days"], right["timeline"]["points"]) == (2, 144)
    assert left["timeline"]["daytime_quartiles"] == [1000, 1100, 1200]
    assert left["timeline"]["current_ma"] == {"min": 1, "mean": 1.5, "max": 2}
    assert right["settings"]["upper_threshold"] == 2345
    assert (document["streams"], document["command"], document["peak_hz"]) == ([], None, None)

    shown = cli("inspect", "a b.json", "--plot", "a.svg")
    assert shown.status == 0
    assert "700, 2345" in shown.out
    assert re.search("Took Medication +2 +day 1, 12:00 +day 2, 18:14", shown.out)
    assert shown.out.splitlines()[-1] == "closedloop chronic 'a b.json'"
    assert "The Timeline has 2 days" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert not re.search("2021|NPI111", shown.out + json.dumps(document))
    assert "no Percept time-domain signal" in cli("inspect", "a b.json", "--stream", "0").err


def test_each_stream_is_set_beside_the_log_of_its_own_side(tmp_path):
    streams = [stream(SINE, 1.0), stream(2 * SINE, 2.0, side="right")]
    events = {"events": [(1, "<b>Off")]}
    found = closedloop.inspect(write_report(tmp_path / "a.json", streams=streams, **CHRONIC | events))
    left, right = (each["device_power"] for each in found.metrics["streams"])
    assert (left["logged_mean"], left["computed_mean"]) == pytest.approx((461, 461), abs=1)
    assert (right["logged_mean"], right["computed_mean"]) == pytest.approx((1843, 1843), abs=2)
    assert (right["side"], right["current_ma"]["max"]) == ("right", 2)
    assert found.figures == ("channels", "device-power", "timeline")
    assert "&lt;b&gt;Off" in found._repr_html_()
    assert len(found.plot("device-power").axes) == 6


def test_a_flaw_in_the_settings_does_not_hide_the_signals(tmp_path):
    groups = [group(left=channel(upper_limit_ma="high"))]
    found = closedloop.inspect(write_report(tmp_path / "a.json", streams=[stream(SINE)], groups=groups))
    assert found.metrics["peak_hz"] == pytest.approx(19.5, abs=0.1)
    assert "report-unread" in found.metrics["warning_codes"]


def test_computed_power_follows_a_real_devices_log(shared):
    document = closedloop.inspect(shared / "implant/streams_with_power.json").metrics
    powers = [each["device_power"] for each in document["streams"]]
    assert [each["computed_mean"] / each["logged_mean"] for each in powers] == pytest.approx(
        [1] * 4, abs=0.02
    )
    assert min(powers[index]["correlation"] for index in (0, 2, 3)) > 0.99
    assert all(70 < each["heart_rate_bpm"] < 85 for each in powers)
    assert "heartbeat" in document["warning_codes"]
