import numpy as np
import pytest
from recordings import writers
from recordings.writers import MICROVOLTS, RATE, TIMES

from closedloop.core.errors import InputError
from closedloop.recordings import read

ROWS = np.random.default_rng(0).standard_normal((5, 500))


@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        ("Fp1-REF", ROWS[0]),
        (" fp2-ref", ROWS[1]),
        (1, ROWS[1]),
        ("1", ROWS[1]),
        ("Fp1-REF-Fp2-REF", ROWS[0] - ROWS[1]),
        ("1-0", ROWS[1] - ROWS[0]),
        ("B - A", ROWS[3] - ROWS[2]),
        ("A-B", ROWS[4]),
    ],
)
def test_a_channel_is_a_name_an_index_or_a_pair_in_that_order(channel, expected):
    raw = writers.raw(ROWS, ["Fp1-REF", "Fp2-REF", "A", "B", "A-B"])
    np.testing.assert_allclose(read(raw, channel=channel).samples, expected, atol=1e-12)


def test_a_number_that_is_also_a_name_is_the_name_with_a_warning():
    raw = writers.raw(ROWS[:3], ["1", "2", "3"])
    assert (read(raw, channel="1").channel, read(raw, channel=1).channel) == ("1", "2")
    assert "its index is 0" in read(raw, channel="1").warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"5 channels. Give --channel.*stn \(3\)"),
        ({"channel": "stnn"}, "Did you mean stn"),
        ({"channel": 5}, "no channel '5'"),
        ({"channel": -1}, "no channel '-1'"),
        ({"channel": "Stn"}, "2 channels named 'Stn'"),
        ({"channel": "A-A-A"}, "more than one pair"),
        ({"channel": "B-B"}, "from itself"),
        ({"channel": "dominant"}, "dominant:X,Y,Z"),
        ({"channel": 0, "stream": 1}, "no stream 1"),
        ({"channel": 0, "stop_s": 3}, "lasts 2 s, so --stop 3 is outside"),
        ({"channel": 0, "start_s": 1, "stop_s": 1}, "Put --start before --stop"),
        ({"channel": 0, "start_s": np.nan}, "--start must be .* but is nan"),
        ({"channel": 0, "sample_rate_hz": 1000}, "sampled at 250 Hz, but --fs says 1000"),
        ({"channel": 0, "sample_rate_hz": np.inf}, "--fs must be a positive rate"),
        ({"channel": 0, "time_unit": "days"}, "--time-unit must be s, ms"),
    ],
)
def test_a_wrong_or_ambiguous_choice_names_its_remedy(options, message):
    with pytest.raises(InputError, match=message):
        read(writers.raw(ROWS, ["A", "A-A", "B", "stn", "STN"]), **options)


@pytest.mark.parametrize("channel", ["dominant", "dominant:2,1,acc_z"])
def test_the_dominant_axis_has_the_most_tremor_whatever_gravity_and_drift_do(channel):
    tremor = np.cos(2 * np.pi * 5 * TIMES)
    rows = np.array([50 * tremor, tremor, 9.8 + 20 * np.sin(TIMES) + tremor, 2 * tremor])
    assert read(writers.raw(rows, ["gyro_x", "acc_x", "acc_y", "acc_z"]), channel=channel).channel == "acc_z"


def test_channels_in_different_units_are_not_subtracted():
    raw = writers.raw()
    raw.set_channel_types({"ECoG": "misc"}, on_unit_change="ignore")
    with pytest.raises(InputError, match="different units"):
        read(raw, channel="STN-ECoG")


@pytest.mark.parametrize(
    ("microvolts", "warning"),
    [
        (MICROVOLTS[0].clip(-15, 15), "looks clipped"),
        (np.full(3000, 7.0), "is flat"),
        (np.where(np.abs(TIMES - 5) < 1, 0, MICROVOLTS[0]), "flat for 2 s"),
        (MICROVOLTS[0] * 1e6, "implausible"),
        (MICROVOLTS[0] * 1e-6, "implausible"),
        (np.where(TIMES % 4 < 1, np.nan, MICROVOLTS[0]), "3 gaps: 750 samples, or 3 s, 25%"),
    ],
)
def test_a_suspect_channel_gets_one_warning(microvolts, warning):
    (only,) = read(writers.raw(microvolts[None], ["STN"])).warnings
    assert warning in only


@pytest.mark.parametrize("frequency_hz", [0.5, 10, 25])
@pytest.mark.parametrize("levels", [100, 30_000])
def test_a_quantised_sinusoid_on_an_offset_is_not_suspect(frequency_hz, levels):
    samples = np.round(levels * np.cos(2 * np.pi * frequency_hz * TIMES)) + 200_000
    assert read(writers.raw(samples[None], ["STN"])).warnings == ()


def test_a_channel_that_is_all_gap_is_refused():
    with pytest.raises(InputError, match="one long gap"):
        read(np.full(100, np.nan), sample_rate_hz=RATE)


def test_flat_stretches_of_a_second_become_gaps_and_shorter_ones_stay():
    samples = MICROVOLTS[0].copy()
    samples[100:349], samples[500:750], samples[2600:] = 0.125, 0.125, 0.375
    recording = read(samples, sample_rate_hz=RATE)
    assert np.flatnonzero(np.isnan(recording.samples)).tolist() == [*range(500, 750), *range(2600, 3000)]
    assert recording.warnings == ("Channel 0 is flat for 2.6 s in 2 stretches, which are left out as gaps.",)
    assert not np.isnan(samples).any()


def test_a_wholly_flat_channel_is_called_flat_and_not_a_gap():
    recording = read(np.full(3000, 7.0), sample_rate_hz=RATE)
    assert (recording.samples == 7).all()
    assert recording.warnings == ("Channel 0 is flat: every sample is 7.",)


def test_a_channel_that_only_steps_between_levels_is_kept_with_a_warning():
    recording = read(TIMES // 2.5 % 2, sample_rate_hz=RATE)
    np.testing.assert_array_equal(recording.samples, TIMES // 2.5 % 2)
    assert "flat but for steps" in recording.warnings[0]
