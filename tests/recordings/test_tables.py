import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings.writers import MICROVOLTS, PATIENT, RATE, TIMES

from closedloop.core.errors import InputError
from closedloop.recordings import read

T, X = TIMES[:300], MICROVOLTS[0, :300]
ROWS = [f"{t:.3f},{x}" for t, x in zip(T, X, strict=True)]
MOMENTS = pd.Timestamp("2024-02-01 23:59:59.5") + pd.to_timedelta(4 * np.arange(300), "ms")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "a.csv"

    def write_and_read(lines, encoding="utf-8", **options):
        path.write_bytes((lines if isinstance(lines, str) else "\n".join(lines) + "\n").encode(encoding))
        return read(path, **options)

    return write_and_read


@given(
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", f"Patient: {PATIENT}\n\n", "# Exported, with care\n", "Session 3 of 2024\n"]),
    header=st.booleans(),
    padding=st.sampled_from(["{}", '"{}"', " {}"]),
    footer=st.sampled_from(["", "\n\n", "\nEnd of data\n"]),
)
def test_a_table_reads_the_same_however_it_is_saved(
    table, dialect, encoding, ending, title, header, padding, footer
):
    rows = [["time", "lfp_µV"]] * header + [[c.replace(".", dialect[1]) for c in r.split(",")] for r in ROWS]
    lines = [dialect[0].join(padding.format(cell) for cell in row) for row in rows]
    recording = table(title + ending.join(lines) + footer, encoding)
    np.testing.assert_array_equal(recording.samples, X)
    assert (recording.sample_rate_hz, recording.channel) == (RATE, "lfp_µV" if header else "1")


@pytest.mark.parametrize(
    ("name", "stamps"),
    [
        ("Time (ms)", 4 * np.arange(300)),
        ("time", 4000 * np.arange(300)),
        ("t_µs", 4000 * np.arange(300) - 5000),
        ("stamp", 1_700_000_000_000_000_001 + 4_000_000 * np.arange(300)),
        ("Zeit", 1_700_000_000 + T),
        ("when", MOMENTS.strftime("%Y-%m-%dT%H:%M:%S.%f+01:00")),
        ("when", MOMENTS.strftime("%d/%m/%Y %H:%M:%S.%f")),
        ("when", MOMENTS.strftime("%m/%d/%Y %I:%M:%S.%f %p")),
        ("when", MOMENTS.strftime("%H:%M:%S.%f")),
        ("when", MOMENTS.strftime("%M:%S.%f")),
    ],
)
@pytest.mark.parametrize("last", [False, True])
def test_the_rate_is_inferred_from_any_kind_of_time(table, name, stamps, last):
    frame = pd.DataFrame({name: stamps, "lfp": X})
    recording = table(frame.iloc[:, :: -1 if last else 1].to_csv(index=False))
    np.testing.assert_array_equal(recording.samples, X)
    assert recording.sample_rate_hz == RATE
    assert "Inferred 250 Hz" in recording.notes[0]


def test_a_date_and_a_time_between_spaces_are_both_passed_over(table):
    recording = table([f"{moment:%Y-%m-%d %H:%M:%S.%f} {x}" for moment, x in zip(MOMENTS, X, strict=True)])
    assert (recording.sample_rate_hz, recording.samples.tolist()) == (RATE, X.tolist())


def test_a_row_number_is_neither_the_time_nor_the_signal(table):
    recording = table(pd.DataFrame({"time": T, "lfp": X}).to_csv())
    assert (recording.channel, recording.sample_rate_hz) == ("lfp", RATE)


def test_steps_of_one_may_be_samples_or_milliseconds(table):
    lines = [f"{index},{x}" for index, x in enumerate(X) if index != 100]
    with pytest.raises(InputError, match=r"--fs.*--time-unit"):
        table(lines)
    assert table(lines, time_unit="ms").sample_rate_hz == 1000
    assert np.flatnonzero(np.isnan(table(lines, sample_rate_hz=422).samples)).tolist() == [100]


def test_two_plausible_units_are_not_guessed_between(table):
    lines = [f"{index / 10},{x}" for index, x in enumerate(np.tile(MICROVOLTS[0], 4))]
    with pytest.raises(InputError, match=r"10 Hz in s or 10000 Hz in ms.*--time-unit"):
        table(lines)
    assert table(lines, sample_rate_hz=10_000).sample_rate_hz == 10_000


def test_a_rate_that_contradicts_the_times_must_overrule_them_explicitly(table):
    with pytest.raises(InputError, match="shows 250 Hz, but --fs says 500"):
        table(ROWS, sample_rate_hz=500)
    assert table(ROWS, sample_rate_hz=500, time_unit="ignore").samples.tolist() == X.tolist()


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf"])
@pytest.mark.parametrize("row", [0, 150, 299])
def test_a_missing_cell_is_a_gap_in_its_place(table, cell, row):
    recording = table(["time,lfp", *ROWS[:row], f"{T[row]:.3f},{cell}", *ROWS[row + 1 :]])
    np.testing.assert_array_equal(recording.samples, np.where(np.arange(300) == row, np.nan, X))


def test_a_blank_line_is_a_gap_only_in_a_single_column(table):
    values = list(map(str, X))
    assert np.isnan(table(["lfp", *values[:9], "", *values[10:]], sample_rate_hz=RATE).samples[9])
    assert table([*ROWS[:9], "", ",", *ROWS[9:]]).samples.tolist() == X.tolist()


def test_rows_without_a_time_follow_the_stamped_ones(table):
    lines = [row if index % 10 == 0 else "," + row.split(",")[1] for index, row in enumerate(ROWS)]
    recording = table(["time,lfp", *lines[:100], *lines[110:]])
    np.testing.assert_array_equal(recording.samples, np.where(np.arange(300) // 10 == 10, np.nan, X))


@pytest.mark.parametrize(
    ("above", "channel", "unit"),
    [
        (["time,lfp", "s,mV"], "lfp (mV)", "µV"),
        (["# time,lfp"], "lfp", ""),
        (["Rate,250", "Gain,1000", "time,lfp"], "lfp", ""),
        (["250,1000", "time,lfp"], "lfp", ""),
        (["sep=,", "time,lfp"], "lfp", ""),
        (["time,7"], "7", ""),
        ([f"Patient,{PATIENT}"], "1", ""),
    ],
)
def test_the_header_is_told_from_titles_and_settings(table, above, channel, unit):
    recording = table([*above, *ROWS])
    assert (recording.channel, recording.unit) == (channel, unit)
    np.testing.assert_allclose(recording.samples, X * (1000 if unit else 1))


def test_the_numbered_header_of_pandas_is_not_a_sample(table):
    text = pd.DataFrame(np.column_stack([X, -X, 2 * X])).to_csv(index=False)
    assert table(text, sample_rate_hz=RATE, channel=1).samples.tolist() == (-X).tolist()


def test_a_first_line_of_0_and_1_is_a_sample_only_if_the_times_go_on_from_it(table):
    assert table(["0,1", *ROWS]).samples.tolist() == X.tolist()
    assert table(["0,1", *ROWS[1:]]).samples.tolist() == [1, *X[1:]]


def test_a_duplicated_row_gets_a_warning(table):
    assert "repeats" in table([*ROWS[:100], *ROWS[99:]]).warnings[0]


def test_the_unnamed_row_numbers_of_r_do_not_shift_the_names(table):
    lines = ['"a" "b"', *(f'"{index + 1}" {x} {-x}' for index, x in enumerate(X))]
    assert table(lines, sample_rate_hz=RATE, channel="b").samples.tolist() == (-X).tolist()


@pytest.mark.parametrize(("group", "point"), [(",", "."), (".", ","), ("\u00a0", ","), ("'", ".")])
@pytest.mark.parametrize("digits", [0, 1])
def test_thousands_separators_do_not_change_a_value(table, group, point, digits):
    values = np.round(100 * X, digits)
    cells = [f"{value:,.{digits}f}".translate({44: group, 46: point, 45: "−"}) for value in values]
    recording = table(["ms;lfp", *(f"{4 * index};{cell}" for index, cell in enumerate(cells))])
    np.testing.assert_array_equal(recording.samples, values)


def test_one_column_with_decimal_commas_is_not_two_columns(table):
    assert table([str(x).replace(".", ",") for x in X], sample_rate_hz=RATE).samples.tolist() == X.tolist()
    pairs = [f"{500 + index % 7},{300 + index % 11}" for index in range(300)]
    with pytest.raises(InputError, match="two whole numbers or one with a decimal comma"):
        table(pairs, sample_rate_hz=RATE, channel=0)
    assert table(["a,b", *pairs], sample_rate_hz=RATE, channel=0).samples[0] == 500
    assert table(["a", *pairs], sample_rate_hz=RATE).samples[0] == 500.3


def test_a_channel_may_lie_along_a_line(table):
    lines = [",".join([name, *map(str, row)]) for name, row in zip("ab", MICROVOLTS, strict=True)]
    assert table(lines, sample_rate_hz=RATE, channel="b").samples.tolist() == MICROVOLTS[1].tolist()


def test_quoted_text_may_hold_delimiters_and_line_breaks(table):
    lines = ["time,lfp,remark", f'{ROWS[0]},"eyes, then\nhands"', *(f"{row}," for row in ROWS[1:])]
    assert table(lines).samples.tolist() == X.tolist()


@pytest.mark.parametrize("row", [0, 150])
def test_a_faulty_cell_is_named_and_no_other_column_is_read_instead(table, row):
    lines = [f"{line},{-x}" for line, x in zip(ROWS, X, strict=True)]
    lines[row] = f"{T[row]:.3f},about 3.5,{-X[row]}"
    with pytest.raises(InputError, match=f"lfp has a cell on line {row + 2}"):
        table(["time,lfp,emg", *lines])
    assert table(["time,lfp,emg", *lines], channel="emg").samples.tolist() == (-X).tolist()


def test_a_flat_column_is_passed_over_with_a_warning_but_can_be_chosen(table):
    lines = ["time,lfp,dead", *(f"{row},0" for row in ROWS)]
    assert "dead" in table(lines).warnings[0]
    assert "is flat" in table(lines, channel="dead").warnings[0]


def test_a_row_of_totals_is_left_out_with_a_warning(table):
    recording = table(["time,lfp", *ROWS, "Total,123.4"])
    assert len(recording.samples) == 300
    assert "line 302" in recording.warnings[0]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (ROWS, {"channel": 0}, "holds times"),
        ([f"{t:.3f}" for t in T], {"sample_rate_hz": RATE}, "holds no signal"),
        (["time,lfp", *ROWS, *ROWS], {}, "backwards at line 302"),
        (ROWS[::-1], {"sample_rate_hz": RATE}, "backwards at line 2"),
        ([*ROWS[:50], "0.2,1,5", *ROWS[51:]], {}, "line 51 has 3 cells"),
        ([row.replace(",", " ") for row in [*ROWS[:50], "1.5", *ROWS[51:]]], {}, "line 51 has 1 cell"),
        (["a,b", "300,300", *(f"{x},{-x}" for x in X / 100)], {}, "line 2 gives every channel 300"),
        (
            ["t,side,v", *(row.replace(",", f",{side},") for row in ROWS for side in "LR")],
            {},
            "2 rows for each",
        ),
        (["time,lfp"], {}, "no table of numbers"),
        (list(map(str, X)), {}, "no sampling rate.*--fs"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused_with_the_cause(table, lines, options, message):
    with pytest.raises(InputError, match=message):
        table(lines, **options)


@pytest.mark.parametrize("samples", [X, np.round(X).astype(int) + 32768, np.r_[0.0, X], np.r_[np.nan, X]])
def test_the_0_that_pandas_writes_above_a_series_is_not_a_sample(table, samples):
    recording = table(pd.Series(samples).to_csv(index=False), sample_rate_hz=RATE)
    np.testing.assert_array_equal(recording.samples, samples)
    assert "the 0 on line 1" in recording.notes[0]


@pytest.mark.parametrize(
    "lines",
    [
        ["0", *map(str, np.round(X).astype(int))],
        ["0.0", *map(str, X)],
        ["0", *map(str, X), "3"],
        [f"{value:g}" for value in np.sin(0.21 * np.arange(300))],
        ["lfp", "0", *map(str, X + 32768)],
    ],
)
def test_a_real_first_sample_of_0_is_kept(table, lines):
    recording = table(lines, sample_rate_hz=RATE)
    assert recording.samples.tolist() == [float(line) for line in lines if line != "lfp"]
    assert recording.notes == ()
