"""No patient is fitted to an artefact, or to stimulation that is taken for rest."""

import numpy as np
import pytest
from recordings import percept_reports
from recordings.signals import heartbeat, line, rhythm, times, train, tremor
from scipy import signal

import closedloop
from closedloop import InputError
from closedloop.experiments.screening import screen
from closedloop.experiments.sessions import read_during, read_session

BETA, NO_RHYTHM = rhythm(), rhythm(size=0)


def screened(data, during=None, part=None, **selection):
    under = None if during is None else read_during(during, selection, part or {})
    return screen(read_session(data, None, selection), None, under, is_during_chosen=bool(part))


def band_db(first, second, fs, band):
    frequencies_hz, densities = zip(
        *(signal.welch(each, fs, nperseg=2 * fs) for each in (first, second)), strict=True
    )
    inside = (frequencies_hz[0] > band[0]) & (frequencies_hz[0] < band[1])
    return 10 * np.log10(densities[0][inside].sum() / densities[1][inside].sum())


def report(tmp_path, current_ma, samples=BETA):
    return percept_reports.write_report(
        tmp_path / "a.json", streams=[percept_reports.stream(samples, current_ma)]
    )


@pytest.mark.slow
def test_a_fit_is_of_the_rhythm_beneath_a_heartbeat_and_lines(rough_fits):
    under = rhythm(size=2, seed=1)
    fit = closedloop.fit(BETA + 50 * heartbeat() + 6 * line(20), fs=250, during=under + 8 * line(20))
    assert fit.metrics["rhythm"]["peak_hz"] == pytest.approx(17, abs=0.4)
    assert fit.scenario.source.amplitude == pytest.approx(5 * np.sqrt(2), rel=0.2)
    assert fit.metrics["train"]["band_fall_db"] == pytest.approx(
        band_db(BETA, under, 250, (10.2, 23.8)), abs=0.4
    )
    assert fit.scenario.source.doubt_codes[:3] == ["heartbeat", "steady-line", "steady-line"]


@pytest.mark.parametrize(
    ("samples", "fs", "message"),
    [
        (NO_RHYTHM + 60 * heartbeat(79), 250, r"no rhythm.*heartbeat \(ECG\) of 79"),
        (NO_RHYTHM + 3 * line(31.25), 250, r"no rhythm.*line at 31\.25 Hz"),
        (
            rhythm(duration_s=20, fs=1000) + 30 * train(130, 20, harmonics=3),
            1000,
            r"stimulation at about 130 Hz.*throughout",
        ),
    ],
    ids=["heartbeat", "line", "train"],
)
def test_a_recording_with_no_rhythm_at_rest_is_refused_unless_the_user_insists(samples, fs, message):
    with pytest.raises(InputError, match=message):
        closedloop.fit(samples, fs=fs)
    session, _, cautions = screen(read_session(samples, None, {"sample_rate_hz": fs}), None, as_recorded=True)
    np.testing.assert_array_equal(session.recording.samples, samples)
    assert len(cautions) == 1


def test_a_stated_current_is_not_rest_and_none_is_no_train(tmp_path):
    with pytest.raises(InputError, match=r"2\.5 mA throughout"):
        closedloop.fit(report(tmp_path, 2.5))
    with pytest.raises(InputError, match=r"not under a steady train.* 0 mA throughout"):
        screened(report(tmp_path, 0.0), tmp_path / "a.json")


def test_a_file_that_is_half_on_gives_both_its_rest_and_its_train(tmp_path):
    path = report(tmp_path, np.where(times() < 30, 0, 2.0))
    session, during, cautions = screened(path, start_s=5)
    assert "0 mA until 30.5 s, then 2 mA" in cautions[0].text
    assert (session.recording.start_s, during.start_s) == (5, pytest.approx(32.5, abs=0.01))
    np.testing.assert_allclose(session.recording.samples, BETA[1250:7374], atol=1e-3)
    np.testing.assert_allclose(during.samples, BETA[8124:], atol=1e-3)
    assert screened(path, stop_s=29).cautions == ()
    assert screened(path, path).during.start_s == pytest.approx(32.5, abs=0.01)


def test_a_titration_is_left_whole(tmp_path):
    session, during, _ = screened(report(tmp_path, 1 + times() // 15 / 2))
    assert (len(session.recording.samples), during) == (len(BETA), None)


def test_a_train_that_shows_in_the_signal_is_kept_apart_from_rest():
    samples = rhythm(duration_s=40, fs=1000) + 30 * train(130, 40) * (times(40, 1000) < 20)
    session, during, _ = screened(samples, sample_rate_hz=1000)
    assert (session.recording.start_s, during.start_s, during.duration_s) == (22, 0, 19)


def test_during_never_overlaps_the_rest():
    both = np.r_[tremor(), tremor(seed=1) / 80]
    for copy, part in ((both.copy(), None), (both[3000:], None), (both, {"start_s": 60})):
        found = screened(both, copy, part, sample_rate_hz=100, stop_s=60)
        np.testing.assert_array_equal(found.during.samples, both[6000:])
        assert any("remainder" in note for note in found.session.recording.notes) == (part is None)
    for part, span in (({"start_s": 50}, {"stop_s": 60}), (None, {}), (None, {"start_s": 20, "stop_s": 60})):
        with pytest.raises(InputError, match="shares"):
            screened(both, both, part, sample_rate_hz=100, **span)


def test_only_dropouts_far_shorter_than_a_cycle_are_bridged():
    samples = tremor()
    samples[np.arange(6000) % 100 // 2 == 25] = samples[1010:1020] = np.nan
    recording = screened(samples, sample_rate_hz=100).session.recording
    assert np.flatnonzero(np.isnan(recording.samples)).tolist() == list(range(1010, 1020))
    assert np.nanstd(recording.samples - tremor()) < 0.03 * tremor().std()
    assert "Bridged 60 dropouts of up to 20 ms" in recording.notes[-1]


@pytest.mark.parametrize(
    ("name", "outcome"),
    [
        ("heartbeat_real.npz", "no rhythm.*heartbeat"),
        ("line_31hz.npz", "no rhythm.*31.25 Hz"),
        ("percept_stim_on.json", "2.5 mA throughout"),
        ("heartbeat_on_beta.npz", "heartbeat"),
        ("line_20hz_on_beta.npz", "steady-line"),
        ("percept_half_on.json", "under-stimulation"),
        ("tremor_half_on.npz", "intermittent-rhythm"),
        ("two_peaks.npz", "second-peak"),
    ],
)
def test_real_signals_with_artefacts(shared, name, outcome):
    if " " in outcome:
        with pytest.raises(InputError, match=outcome):
            screened(shared / "faults" / name)
    else:
        assert [each.code for each in screened(shared / "faults" / name).cautions] == [outcome]
