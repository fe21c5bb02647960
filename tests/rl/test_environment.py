"""An agent in the policy's place meets the loop that a policy meets."""

import math

import numpy as np
import pytest
from scipy import signal
from studies_support import quick, replay
from support import scenario

import closedloop
from closedloop import InputError

gymnasium = pytest.importorskip("gymnasium")
checker = pytest.importorskip("gymnasium.utils.env_checker")
StimulationEnv = pytest.importorskip("closedloop.rl").StimulationEnv

ROUGH = {"link.latency_ms": 8, "link.jitter_ms": 2, "link.loss": 0.05, "amplifier.noise_sd": 0.05}


def play(env, agent, seed=1):
    """The observations, the rewards and the infos of an episode."""
    observations, rewards, infos, is_over = [env.reset(seed=seed)[0]], [], [], False
    while not is_over:
        observation, reward, _, is_over, info = env.step(agent(observations[-1]))
        observations.append(observation), rewards.append(reward), infos.append(info)
    return np.array(observations), np.array(rewards), infos


@pytest.mark.parametrize("options", [{}, {"train_hz": 130}, {"values": {"estimator.kind": "locking"}}])
def test_gymnasiums_checker_passes(options):
    with gymnasium.make("closedloop/Stimulation-v0", scenario=quick(ROUGH), **options) as env:
        checker.check_env(env.unwrapped)


def test_the_only_render_mode_is_none():
    with gymnasium.make("closedloop/Stimulation-v0", scenario=quick(), render_mode=None) as env:
        assert env.render_mode is None
        assert env.reset(seed=1)[0] in env.observation_space
    with pytest.raises(InputError, match="render_mode: 'human' is not valid"):
        StimulationEnv(quick(), render_mode="human")


def test_an_agent_that_always_stimulates_is_the_continuous_policy():
    _, rewards, infos = play(StimulationEnv(quick(ROUGH), train_hz=130, cost_per_uj=0.5), lambda seen: [1], 4)
    result = closedloop.run(quick(ROUGH | {"policy.kind": "continuous", "seed": 4}))
    assert infos[-1]["metrics"] == result.metrics
    energy_uj = result.metrics["stimulation"]["energy_uj"]
    assert sum(info["energy_uj"] for info in infos) == pytest.approx(energy_uj)
    band = signal.butter(1, [16, 24], "bandpass", fs=1000)
    run, sham = (
        signal.lfilter(*band, each)[1000:] ** 2 for each in (result.traces.signal, result.traces.sham_signal)
    )
    assert rewards.sum() == pytest.approx(2 * (1 - run.sum() / sham.sum()) - 0.5 * energy_uj)


def test_doing_nothing_earns_nothing_and_lost_packets_are_seen():
    observations, rewards, infos = play(StimulationEnv(quick(ROUGH)), lambda seen: [0, 0])
    assert not rewards.any()
    packets = round((infos[-2]["time_s"] - infos[0]["time_s"]) * 100)
    assert observations[2:-1, 5].sum() == packets - (len(infos) - 2) > 0


def at_trough(seen):
    wait = (math.pi - math.atan2(seen[1], seen[0])) / (2 * math.pi) * 5  # five packets to a cycle
    return [wait < 1, wait]


@pytest.mark.parametrize(
    ("latency_ms", "horizon_ms", "phase_deg"), [(0, 0, 180), (10, 0, 252), (10, 10, 180)]
)
def test_the_agents_pulses_are_late_by_the_link_unless_it_asks_for_a_forecast(
    latency_ms, horizon_ms, phase_deg
):
    env = StimulationEnv(scenario({"link.latency_ms": latency_ms}), horizon_ms=horizon_ms)
    metrics = play(env, at_trough)[2][-1]["metrics"]
    assert metrics["targeting"]["mean_phase_deg"] == pytest.approx(phase_deg, abs=3)


def test_hitting_the_trough_is_rewarded_and_half_a_period_of_delay_is_punished():
    prompt, late = (
        play(StimulationEnv(quick({"link.latency_ms": ms})), at_trough)[1].sum() for ms in (0, 25)
    )
    assert prompt > 0 > late


def test_the_stimulators_limits_bind_an_agent(tmp_path):
    env = StimulationEnv(replay(tmp_path), {"stimulator.max_rate_hz": 10, "stimulator.amplitude_ma": 1})
    dose = play(env, lambda seen: [50, 0])[2][-1]["metrics"]["stimulation"]
    assert dose["pulses"] == 30
    assert dose["charge_uc"] == pytest.approx(30 * 0.06)


def test_misuse_is_refused():
    env = StimulationEnv(quick())
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])
    env.reset()
    with pytest.raises(InputError, match="action"):
        env.step([np.nan, 0])
    env.close()
    with pytest.raises(InputError, match="stimulator allows"):
        StimulationEnv(quick(), train_hz=1000)
    with pytest.raises(InputError, match="No packet"):
        StimulationEnv(quick({"link.loss": 1})).reset()
