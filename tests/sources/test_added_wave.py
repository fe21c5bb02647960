"""A fitted patient's added wave, and its plausible fits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import played, scenario, tape_of

from closedloop import InputError, Scenario
from closedloop.core.values import Pulse
from closedloop.sources.fitted.patient import PatientSettings
from closedloop.sources.fitted.plausible import PlausibleFit
from closedloop.sources.fitted.responses import PulseResponse
from closedloop.studies.evaluation.design import over_fits
from closedloop.studies.provenance import digest_of_scenario

NOISY = {"kind": "fitted", "amplitude": 2, "warm_up_s": 0}
CYCLE = {"kind": "fitted", "growth_per_s": 10, "saturation_per_s": 10, "noise_per_s": 0, "warm_up_s": 2}
OTHERS = {"plausible_fits": [{"plus": {"frequency_hz": 2}}, {"times": {"amplitude": 3}}]}


def bump(times_s):
    return np.exp(-(((times_s - 0.05) / 0.015) ** 2))


WAVE = {"wave_per_uc": bump(np.arange(25) * 0.004).tolist(), "wave_step_ms": 4}


def pulsed(source, pulses, cut=400):
    tape, waiting = tape_of(source, 0.4), list(pulses)
    for step in range(cut, 400 + cut, cut):
        while waiting and waiting[0][0] < step / 1000:
            time_s, charge_uc = waiting.pop(0)
            tape.stimulate(Pulse(round(1e9 * time_s), 1, charge_uc))
        tape.run_until(min(step, 400))
    return tape


@given(cut=st.integers(1, 400), delay_ms=st.sampled_from([0, 30]))
def test_waves_add_up_from_their_delivery_and_leave_the_rhythm_alone(cut, delay_ms):
    pulses, kick = [(0.1003, 0.5), (0.1307, -0.2)], {"size_per_uc": 1, "delay_ms": delay_ms}
    plain, waved = (
        pulsed(NOISY | {"pulse": kick}, pulses),
        pulsed(NOISY | {"pulse": kick | WAVE}, pulses, cut),
    )
    expected = sum(2 * charge_uc * bump(np.arange(400) / 1000 - time_s) for time_s, charge_uc in pulses)
    np.testing.assert_allclose((waved.signal - plain.signal)[:400], expected, atol=3e-3)
    np.testing.assert_allclose(waved.rhythm, plain.rhythm, atol=1e-9)


def test_a_response_of_nothing_is_not_called_fitted():
    origins = [PulseResponse(**keys).as_fitted().origin for keys in ({}, WAVE, {"size_per_uc": 1.0})]
    assert origins == ["not found", "fitted", "fitted"]


def test_a_patient_without_a_wave_keeps_the_digest_that_earlier_sweeps_stored():
    patient = Scenario.load("patient-stn", {"source.amplitude": 14791000.0})  # as release 0.1.0 shipped it
    assert digest_of_scenario(patient) == "be6bd01e54065327"
    assert digest_of_scenario(patient.with_values({"source.pulse.wave_per_uc": [1]})) != "be6bd01e54065327"


@pytest.mark.parametrize(
    ("which", "seed", "frequency_hz", "amplitude"),
    [(0, 1, 15, 1), (1, 2, 17, 1), (2, 1, 15, 3), ("by-seed", 2, 15, 3), ("by-seed", 3, 17, 1)],
)
def test_a_plausible_fit_departs_from_the_keys_as_the_user_set_them(which, seed, frequency_hz, amplitude):
    rhythm = played(CYCLE | OTHERS | {"frequency_hz": 15, "which_fit": which}, 1, {"seed": seed}).rhythm
    assert np.angle(rhythm[1:] / rhythm[:-1]).mean() * 1000 / (2 * np.pi) == pytest.approx(frequency_hz)
    assert np.abs(rhythm).mean() == pytest.approx(amplitude, rel=0.01)


def test_an_evaluation_ranges_over_the_fits_unless_one_is_chosen():
    sources = CYCLE, CYCLE | OTHERS, CYCLE | OTHERS | {"which_fit": 2}
    assert [over_fits(scenario(source=each)).source.which_fit for each in sources] == [0, "by-seed", 2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"which_fit": 1}, "has no plausible_fits"),
        (OTHERS | {"which_fit": 3}, 'Give 0 to 2, or "by-seed"'),
        (OTHERS | {"which_fit": "all"}, 'Give 0 to 2, or "by-seed"'),
        ({"plausible_fits": [{"plus": {"frequency_hz": -30}}], "which_fit": 1}, "number 1 cannot run"),
        ({"plausible_fits": [{"plus": {"colour": 1}}]}, "source.plausible_fits.plus"),
    ],
)
def test_a_fit_that_cannot_run_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        scenario(source=CYCLE | keys)


def test_a_plausible_fit_keeps_its_own_dependence_on_amplitude():
    best = PatientSettings.from_dict({"pulse": {"linear": [1, 0], "quadratic": [0.5, 90]}})
    other = PatientSettings.from_dict({"pulse": {"linear": [1, 90], "quadratic": [0.5, 90]}})
    departure = PlausibleFit.between(best, other)
    assert (*departure.linear, departure.quadratic[0]) == pytest.approx((2**0.5, 135, 0))
    pulse = departure.applied_to(best).pulse
    assert (*pulse.linear, *pulse.quadratic) == pytest.approx((1, 90, 0.5, 90))
