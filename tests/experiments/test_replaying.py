import mne
import numpy as np
import pytest
from support import played

import closedloop
from closedloop import InputError, Scenario


@pytest.fixture(scope="module")
def signal():
    samples = played({"kind": "bursty-beta", "frequency_hz": 18, "snr_db": 15}, 15).signal[::4].copy()
    samples[2000:2100] = np.nan
    return samples


def test_an_array_a_raw_and_a_file_replay_alike(signal, tmp_path):
    np.save(tmp_path / "x.npy", signal)
    raw = mne.io.RawArray(
        1e-6 * np.stack([0 * signal, signal]), mne.create_info(["a", "b"], 250, "dbs"), verbose=False
    )
    of_file = closedloop.replay(tmp_path / "x.npy", fs=250)
    assert of_file.metrics["rhythm"]["band_hz"][0] < 18 < of_file.metrics["rhythm"]["band_hz"][1]
    for result in (closedloop.replay(signal, fs=250), closedloop.replay(raw, channel="b")):
        np.testing.assert_allclose(result.pulses.time_s, of_file.pulses.time_s, atol=1e-6)


@pytest.mark.usefixtures("blank_figures")
def test_the_saved_replay_of_an_array_runs_again_from_its_folder(signal, tmp_path):
    values = {"source.start_s": 1, "link.latency_ms": 20}
    result = closedloop.replay(np.stack([signal, -signal]), fs=250, channel=1, band=(14, 22), values=values)
    moved = result.save(tmp_path / "out").rename(tmp_path / "moved")
    assert closedloop.run(Scenario.load(moved)).metrics["targeting"] == result.metrics["targeting"]


def test_the_band_survives_a_whole_estimator_section(signal):
    result = closedloop.replay(signal, fs=250, band=(14, 22), values={"estimator": {"kind": "resonant"}})
    assert result.metrics["rhythm"]["band_hz"] == [14, 22]
    assert "No peak" not in " ".join(result.metrics["warnings"])


def test_a_band_without_a_rhythm_and_a_score_from_little_of_the_signal_are_pointed_out():
    noise = np.random.default_rng(0).standard_normal(7500)
    noise[::300] = np.nan
    warnings = " ".join(closedloop.replay(noise, fs=250, band=(8, 12)).metrics["warnings"])
    assert "No peak stands out" in warnings
    assert "known for only 17% of the scored time" in warnings  # 17 stretches of 49 in 5,000 samples


def test_a_scenario_is_told_its_key_where_the_command_line_is_told_a_flag(signal, tmp_path):
    np.save(tmp_path / "x.npy", signal)
    with pytest.raises(InputError, match=r"--fs is source\.sample_rate_hz"):
        closedloop.run(Scenario.from_dict({"source": {"kind": "replay", "path": tmp_path / "x.npy"}}))
