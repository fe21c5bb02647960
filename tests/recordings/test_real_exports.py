"""Exports that others wrote, or that follow their layouts."""

import numpy as np
import pytest

from closedloop.core.errors import InputError
from closedloop.recordings import read
from closedloop.recordings.survey import survey


@pytest.fixture
def export(shared):
    if not (shared / "exports").is_dir():
        pytest.skip("the exports in ../shared are absent")
    return lambda name: next((shared / "exports").glob(f"*/{name}"))


@pytest.mark.parametrize(
    ("name", "channel", "rate", "length", "missing"),
    [
        ("delsys_trigno.csv", 3, 148.148, 297, 0),
        ("two_time_columns.csv", 3, 250, 1500, 0),
        ("biopac_head.txt", "Corr Raw", 1000, 2500, 0),
        ("biopac_counts.txt", "LFP", 500, 3000, 0),
        ("percept_new_survey.json", "ZERO_AND_THREE_RIGHT", 250, 2500, 0),
        ("percept_indefinite.json", "ZERO_THREE_LEFT-ONE_THREE_LEFT", 250, 2500, 0),
        ("xsens_mt.txt", "dominant", 100, 2000, 0),
        ("xsens_awinda.txt", "Acc_X", 100, 2000, 0),
        ("two_rates.mat", "acc", 100, 800, 0),
        ("labchart_two_channels.mat", "Acc", 1000, 6000, 0),
        ("labchart_units.txt", "LFP", 500, 3000, 0),
        ("labchart_notime.txt", "Acc", 500, 3000, 0),
        ("labchart_comment.txt", "LFP", 500, 3000, 0),
        ("labchart_head.txt", "Pressure", 100, 1991, 0),
        ("openbci_v4_head.txt", 8, 250, 1994, 0),
        ("openbci_v5_head.txt", 1, 250, 1500, 0),
        ("openbci_named_counter.txt", 1, 250, 3000, 20),
        ("mindmonitor_events.csv", "RAW_TP9", 256, 3840, 0),
        ("bv_bad_on_other_channel.vhdr", "STN", 250, 5000, 0),
        ("bv_renamed.vhdr", "L1", 500, 3000, 0),
        ("bv_placeholder.vhdr", "STN", 250, 5000, 0),
        ("bv_ansi_marker.vhdr", "STN", 250, 5000, 0),
        ("spike2_export.mat", "STN L01", 2048, 10_240, 0),
        ("alphaomega.mat", "CLFP_01", 1375, 5500, 0),
        ("biopac_export.mat", "LFP", 1000, 5000, 0),
        ("eeglab_struct.mat", "C3", 250, 2500, 0),
        ("vicon_head.csv", "EMG1", 2000, 595, 0),
        ("vicon_numbered.csv", 2, 500, 1500, 0),
        ("xdf_crash.xdf", None, 500, 9750, 0),
        ("edf_unclosed_partial.edf", 0, 250, 2750, 0),
        ("tremor_kinetic.smr", "Flex-Ext", 5000, 222_459, 0),
        ("tremor_kinetic.smr", "Angle", 500, 22_246, 0),
        ("signal.xlsx", None, 250, 1500, 0),
        ("RawDataTD.json", None, 250, 2500, 0),
    ],
)
def test_each_export_has_its_rate_and_length(export, name, channel, rate, length, missing):
    recording = read(export(name), channel=channel)
    assert recording.sample_rate_hz == pytest.approx(rate, rel=1e-5)
    assert (len(recording.samples), np.isnan(recording.samples).sum()) == (length, missing)


@pytest.mark.parametrize(
    ("name", "channel", "microvolts"),
    [
        ("biopac_head.txt", "Corr Raw", -3.84521),
        ("labchart_units.txt", "LFP", 5.66),
        ("labchart_head.txt", "EMG", 647.6563),
        ("openbci_v5_head.txt", 1, 61379.36),
        ("vicon_head.csv", 2, -22051.6),
    ],
)
def test_the_first_sample_is_that_of_the_first_row(export, name, channel, microvolts):
    recording = read(export(name), channel=channel)
    assert (recording.samples[0], recording.unit) == (pytest.approx(microvolts), "µV")


@pytest.mark.parametrize(
    ("name", "channel", "message"),
    [
        ("openbci_v5_head.txt", 22, "holds times"),
        ("openbci_v4_head.txt", 13, "holds times"),
        ("rate_change.csv", None, "from 250 to 500 Hz at 10 s"),
        ("bv_ascii_vec.vhdr", 0, "vectorised ASCII"),
        ("xdf_jump.xdf", None, "10,000 samples, but its clock jumps"),
    ],
)
def test_a_refusal_names_its_cause(export, name, channel, message):
    with pytest.raises(InputError, match=message):
        read(export(name), channel=channel)


def test_a_unit_in_utf_8_is_understood(export):
    assert read(export("edf_mu_utf8.edf"), channel=0).unit == "µV"


def test_spike2_samples_are_those_of_neos_own_objects(export):
    from neo.io import Spike2IO

    path = export("tremor_kinetic.smr")
    signals = Spike2IO(str(path), try_signal_grouping=False).read_segment(lazy=True).analogsignals
    angle = next(each for each in signals if each.name == "Angle").load()
    np.testing.assert_allclose(read(path, channel="Angle").samples, angle.magnitude[:, 0], rtol=1e-6)


def test_a_triggers_onsets_are_the_comments_that_labchart_made_of_them(export):
    events = {each.name: each.at for each in survey(export("labchart_head.txt")).streams[0].events}
    assert len(events["INSPI"]) == 8
    np.testing.assert_allclose(events["Inspi cyclic"], events["INSPI"])
