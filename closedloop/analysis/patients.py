"""What a run on a fitted patient rests on, which is shown wherever its numbers are."""

from typing import Final, NotRequired, TypedDict

from closedloop.scenario.model import Scenario

RESPONSES: Final = "pulse_response", "train_response"


class ResponseOrigins(TypedDict):
    """Each is "fitted" or "assumed". That to a pulse is "not found" where a fit looked for one in vain."""

    pulse_response: str
    train_response: str


class PatientMetrics(ResponseOrigins):
    unit: str


class OnPatient(TypedDict):
    patient: NotRequired[PatientMetrics]


def patient_metrics(scenario: Scenario) -> OnPatient:
    """The group `patient`, or nothing for any other source."""
    if not (patient := scenario.source.fitted_patient):
        return {}
    pulse, train = patient.pulse.origin, patient.train.origin
    return {"patient": {"pulse_response": pulse, "train_response": train, "unit": patient.unit}}


def origins(patient: ResponseOrigins) -> str:
    pulse, train = patient["pulse_response"], patient["train_response"]
    return f"The patient's response to a pulse is {pulse}, and that to a train is {train}."
