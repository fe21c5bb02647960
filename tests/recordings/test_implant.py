import json
import re
from itertools import permutations

import numpy as np
import pytest
from recordings.percept_reports import channel, date, group, report, stream, switch, trend, write_report

from closedloop.core.errors import InputError
from closedloop.recordings.implant import reader
from closedloop.recordings.implant.reader import read_reports
from closedloop.recordings.implant.record import PatientEvent, Sensing
from closedloop.recordings.implant.streams import PowerCheck

DAY = 144
POWER = np.round(900 * 10 ** (np.random.default_rng(0).standard_normal(12 * DAY) / 10))
SIGNAL = 5 * np.random.default_rng(1).standard_normal(30 * 250)
GROUPS = [group(left=channel())]
OTHER_BAND = [group(left=channel(frequency_hz=24.41))]


def days(first, stop):
    return {"left": trend(POWER[first * DAY : stop * DAY], first_day=first)}


@pytest.fixture
def write(tmp_path):
    def written(**contents):
        path = tmp_path / f"Report_2021030{len(list(tmp_path.iterdir()))}.json"
        return write_report(path, **{"timeline": days(0, 4), "groups": GROUPS} | contents)

    return written


def codes(record):
    return [each.code for each in record.cautions]


def test_every_setting_is_read_from_the_active_group(write):
    given = {
        "lower_threshold": 11,
        "upper_threshold": 12,
        "lower_limit_ma": 1.1,
        "upper_limit_ma": 3.2,
        "amplitude_ma": 2.3,
        "ramp_up_s": 4,
        "ramp_down_s": 5,
        "averaging_ms": 600,
        "upper_onset_ms": 700,
        "lower_onset_ms": 800,
        "blanking_ms": 900,
        "startup_delay_ms": 1000,
        "rate_hz": 145,
        "pulse_width_us": 70,
    }
    active = channel(contacts="0-2", mode="SINGLE_THRESHOLD_INVERSE", **given)
    settings = read_reports(
        write(groups=[group("A", False, left=channel()), group("B", left=active)])
    ).settings
    assert {name: getattr(settings, name) for name in given} == given
    assert (settings.sensing, settings.mode, settings.group) == (Sensing(19.53, "0-2"), "single-inverse", "B")


@pytest.mark.parametrize(("model", "step_ma"), [("Percept PC", 0.1), ("Percept™ RC", 0.01), (None, None)])
def test_the_step_of_current_comes_from_the_model(write, model, step_ma):
    assert read_reports(write(model=model)).settings.step_ma == step_ma


@pytest.mark.parametrize(("captured", "is_factory"), [(0, True), (31, False)])
def test_thresholds_of_20_and_30_are_placeholders_unless_captured(write, captured, is_factory):
    left = channel(lower_threshold=20, upper_threshold=30, MeasuredUpperLfp=captured)
    assert read_reports(write(groups=[group(left=left)])).settings.has_placeholders == is_factory


@pytest.mark.parametrize(
    ("keys", "code"),
    [({"mode": "NEW"}, "unknown-mode"), ({"GangedToHemisphere": "Def.Right"}, "driven-by-other-side")],
)
def test_settings_that_cannot_be_passed_on_get_a_caution(write, keys, code):
    assert codes(read_reports(write(groups=[group(left=channel(**keys))]))) == [code]


def test_the_default_side_is_the_only_one_or_the_one_that_adapts_or_the_left(write):
    points, idle = days(0, 1)["left"], channel(status="NOT_CONFIGURED")
    both = {"left": points, "right": points}
    only = read_reports(write(timeline={"right": points}, groups=[group(left=idle, right=idle)]))
    adapting = read_reports(write(timeline=both, groups=[group(left=idle, right=channel())]))
    tied = write(timeline=both, groups=[group(left=channel(), right=channel())])
    assert (only.side, only.notes) == ("right", ())
    assert (adapting.side, "only it adapts" in adapting.notes[0]) == ("right", True)
    assert (read_reports(tied).side, read_reports(tied, "right").side) == ("left", "right")
    with pytest.raises(InputError, match=r"nothing of the right side. Give --side left"):
        read_reports(write(), "right")


def test_censored_invalid_and_missing_points_are_counted_apart(write):
    power = POWER[:DAY].copy()
    power[5:8], power[20:22], power[50:57] = -900, 4294967295, np.nan
    points = trend(power)
    points[0]["AmplitudeInMilliAmps"], points[-1]["DateTime"] = -1, "████"
    record = read_reports(write(timeline={"left": points}))
    timeline = record.timeline
    assert (timeline.censored, timeline.invalid, timeline.missing, len(timeline.power)) == (3, 2, 7, 136)
    assert np.flatnonzero(np.isnan(timeline.power)).tolist() == [5, 6, 7, 20, 21]
    assert np.flatnonzero(np.isnan(timeline.current_ma)).tolist() == [0]
    assert codes(record) == ["undated-points"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "EUROPE/BERLIN", "W. Europe Standard Time"])
@pytest.mark.parametrize(("first_day", "hours"), [(26, 23), (243, 25)])  # 27 March and 30 October
def test_the_days_that_summer_time_begins_and_ends_have_23_and_25_hours(write, zone, first_day, hours):
    points = trend(POWER[: 3 * DAY], first_day=first_day)
    record = read_reports(write(timeline={"left": points}, zone=zone, offset="+01:00"))
    assert np.sum(record.timeline.day == 2) == 6 * hours
    assert (record.timeline.hour[0], record.timeline.missing, record.notes) == (1 + (hours == 25), 0, ())


@pytest.mark.parametrize(
    ("zone", "offset", "hour", "note"),
    [
        ("Mars/Olympus", "-03:30", 20.5, "offset"),
        ("Europe", "+0545", 5.75, "offset"),
        (None, "+79:78", 0, "UTC"),
    ],
)
def test_an_unknown_zone_falls_back_with_a_note(write, zone, offset, hour, note):
    record = read_reports(write(zone=zone, offset=offset))
    assert (record.timeline.day[0], record.timeline.hour[0]) == (1, hour)
    assert note in record.notes[0]


@pytest.mark.parametrize(("swing_db", "night_h"), [(0, 8), (6, 8), (25, 3), (25, 20)])
def test_spikes_are_outliers_but_the_night_and_a_missed_dose_are_not(write, swing_db, night_h):
    power = 10 * POWER * np.where(np.arange(len(POWER)) % DAY < 6 * night_h, 10 ** (-swing_db / 10), 1)
    power[270:284] *= 20
    spikes = [130, 700, 701, 1000]
    power[spikes] = 9000 * np.array([40, 1e5, 1e3, 100])
    record = read_reports(write(timeline={"left": trend(power)}))
    assert np.flatnonzero(record.timeline.is_outlier).tolist() == spikes
    assert codes(record) == ["outliers"]


def test_reports_merge_in_any_order_with_each_point_stream_and_event_once(write):
    shared = {"streams": [stream(SIGNAL[:1000])], "events": [(3.5, "Took Medication")]}
    shifted = {"left": trend(POWER[6 * DAY :], first_day=6 + 20 / 86_400)}
    latest = [group(left=channel(upper_threshold=1234))]
    paths = write(**shared), write(timeline=days(2, 8), **shared), write(timeline=shifted, groups=latest)
    for order in permutations(paths):
        record = read_reports(order)
        assert record.timeline.power.tolist() == POWER.tolist()
        assert (record.settings.upper_threshold, len(record.streams), record.cautions) == (1234, 1, ())
        assert record.events == (PatientEvent("Took Medication", 4, 12.0),)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"serial": "NPI222"}, "serial numbers differ"),
        ({"PatientInformation": {"Final": {"PatientId": "P222"}}}, "IDs differ"),
        ({"timeline": {"left": trend(POWER[::-1])}}, "different powers"),
    ],
)
def test_reports_of_two_patients_are_refused_without_naming_either(write, other, cause):
    first = write(serial="NPI111", PatientInformation={"Final": {"PatientId": "P111"}})
    with pytest.raises(InputError, match=cause) as error:
        read_reports([first, write(**other)])
    assert not re.search("111|222", str(error.value))
    assert read_reports([first, write(serial="██████")]).timeline


def test_no_date_name_or_identifier_is_passed_on(write):
    patient = {"Final": {"PatientLastName": "Okafor", "PatientDateOfBirth": "1950-02-03T00:00:00Z"}}
    contents = {"serial": "NPI111", "PatientInformation": patient, "zone": "Africa/Lagos"}
    contents |= {"events": [(1, "OKAFOR fell 2.3.2021")], "streams": [stream(SIGNAL[:1000])]}
    record = read_reports([write(groups=OTHER_BAND, **contents), write(timeline=days(4, 6), **contents)])
    assert record.events[0].name == "… fell …"
    assert not re.search(r"(?i)okafor|NPI111|2021[-0]|1950-|lagos|json", repr(record))


CHANGES = {
    "the event log": {
        "groups": [*GROUPS, group("B", False, left=channel(frequency_hz=24.41))],
        "switches": [switch(-5, "A", "B"), switch(1, "B", "A")],
    },
    "the event log, from its first entry": {
        "groups": [*GROUPS, group("B", False, left=channel(contacts="0-2"))],
        "switches": [switch(1, "B", "A")],
    },
    "the history of groups": {"history": [(1, OTHER_BAND)]},
}


@pytest.mark.parametrize("source", [*CHANGES, "an earlier report"])
def test_points_of_another_band_or_contacts_are_left_out(write, source):
    earlier = [] if source in CHANGES else [write(timeline=days(0, 1), groups=OTHER_BAND)]
    record = read_reports([*earlier, write(**CHANGES.get(source, {}))])
    assert record.timeline.power.tolist() == POWER[DAY : 4 * DAY].tolist()
    assert (record.timeline.other_sensing, record.timeline.day[0]) == (DAY, 2)
    assert codes(record) == ["sensing-changed"]


def test_a_band_changed_at_the_visit_leaves_no_timeline_for_the_new_thresholds(write):
    record = read_reports(write(initial_groups=OTHER_BAND))
    assert (record.timeline, codes(record)) == (None, ["sensing-changed"])
    assert record.other_timelines[0].sensing == Sensing(24.41, "1-3")


def test_a_group_that_recorded_the_timeline_stands_in_for_one_with_no_adaptation(write):
    idle = group("B", left=channel(frequency_hz=60, status="NOT_CONFIGURED"))
    record = read_reports(write(initial_groups=GROUPS, groups=[group("A", False, left=channel()), idle]))
    assert (record.settings.group, len(record.timeline.day), codes(record)) == (
        "A",
        4 * DAY,
        ["inactive-group"],
    )


def test_each_stream_has_its_own_side_current_gaps_and_power(write):
    current = np.repeat([0.0, 1.5, 3.0], 2500)
    left, right = stream(SIGNAL, current, lost_packets=(20, 21)), stream(2 * SIGNAL, 0.5, side="right")
    right[1]["FirstPacketDateTime"] = date(1 / 86_400)
    path = write(streams=[left, right])
    (first,), (second,) = (read_reports(path, side).streams for side in ("left", "right"))
    assert np.flatnonzero(np.isnan(first.samples_uv)).tolist() == list(range(2500, 2750))
    assert first.logged_ma.tolist() == current[np.round(first.logged_at_s * 250).astype(int)].tolist()
    assert set(second.logged_ma) == {0.5}
    for each, count in ((first, 48), (second, 54)):
        check = PowerCheck.of(each)
        assert (len(check.at_s), check.computed) == (count, pytest.approx(check.logged, abs=1))


def test_a_log_in_other_units_gets_a_caution(write):
    signal, log = stream(SIGNAL)
    signal["TimeDomainData"] = (1.2 * SIGNAL).tolist()
    (caution,) = read_reports(write(streams=[(signal, log)])).cautions
    assert (caution.code, "+44%" in caution.text) == ("power-mismatch", True)


def as_matlab_writes(node):
    if isinstance(node, dict):
        return {re.sub(r"[-.:]", "_", key): as_matlab_writes(value) for key, value in node.items()}
    if isinstance(node, list):
        return as_matlab_writes(node[0]) if len(node) == 1 else list(map(as_matlab_writes, node))
    return [] if node is None else node


def as_text(node):
    if isinstance(node, dict):
        return {key.lower(): as_text(value) for key, value in node.items()}
    return list(map(as_text, node)) if isinstance(node, list) else node and str(node)


@pytest.mark.parametrize(
    ("rewrite", "encoding"),
    [(as_matlab_writes, "utf-8-sig"), (as_text, "utf-16"), (lambda x: [x], "utf-16-le")],
)
def test_a_report_reads_the_same_however_it_was_saved(tmp_path, rewrite, encoding):
    timeline = {"left": trend(POWER[: DAY + 1])}  # the last day has one point
    document = report(
        timeline=timeline, groups=GROUPS, streams=[stream(SIGNAL[:1500], 1)], events=[(1, "Off")]
    )
    (tmp_path / "a.json").write_text(json.dumps(document))
    (tmp_path / "b.json").write_text(json.dumps(rewrite(document)), encoding=encoding)
    assert repr(read_reports(tmp_path / "b.json")).lower() == repr(read_reports(tmp_path / "a.json")).lower()


def test_input_past_a_limit_is_refused(write, monkeypatch):
    def daily(first, stop):
        return write(timeline={"left": [trend([5], first_day=day)[0] for day in range(first, stop)]})

    assert read_reports([daily(0, 400), daily(300, 730)]).timeline.day[-1] == 730
    with pytest.raises(InputError, match="731 days, and the limit is 730"):
        read_reports([daily(0, 400), daily(300, 731)])
    monkeypatch.setattr(reader, "MAX_REPORT_BYTES", 1000)
    with pytest.raises(InputError, match="limit for a report"):
        read_reports(write())


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "1,2", "ends in .json"),
        ("a.json", '{"a": 1}', "another kind of JSON"),
        ("a.json", '{"DiagnosticData": {', "cut short"),
        ("a.json", '{"DiagnosticData": 5}', "no Timeline, no settings"),
        ("a.json", json.dumps(report(groups=[group(left=channel(upper_limit_ma="2,6"))])), "UpperLimitIn"),
    ],
    ids=range(5),
)
def test_what_is_no_sound_report_is_refused_with_the_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_reports(tmp_path / name)


def test_the_demonstration_report_has_its_points_and_the_group_that_recorded_them(shared):
    record = read_reports(shared / "implant/demo_with_timeline.json", "right")
    assert (len(record.timeline.power), record.timeline.hour[0], len(record.events)) == (7124, 0, 56)
    assert (record.settings.group, record.settings.sensing) == ("D", Sensing(24.41, "1-3"))
