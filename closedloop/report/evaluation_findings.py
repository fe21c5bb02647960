"""What the recording determines, what feedback is worth, and what to record next, in words."""

from collections.abc import Iterator

import numpy as np

from closedloop.analysis.documents.evaluation import (
    EvaluationDocument,
    PatientDocument,
    PolicyRow,
    SensingFindings,
)
from closedloop.analysis.verdict import BURST_POINTS_PER_DB, MODEL, family_of, is_ahead
from closedloop.policies import evaluated_kinds
from closedloop.policies.description import PULSES, TRAINS
from closedloop.report import evaluation_summary as words
from closedloop.report.overview import Overview, Table

_PROBE = (
    "To fit the response to a pulse, record five minutes or more of single pulses at random times, with the "
    "policy `probe`. Use the largest charge that you would give in therapy. Then give the pulses' times as "
    "--pulses."
)
_TITRATION = (
    "To fit the response to high-frequency DBS, record a titration with adaptation off. Hold each current "
    "for about a minute, from 0 mA to beyond the therapeutic current, and step down again. Fit it with "
    "`closedloop fit FILE --current CSV`, and evaluate that folder. One recording under steady DBS, given as "
    "--during, fits the size of the suppression alone."
)


def overview(document: EvaluationDocument) -> Overview:
    lead, tables, notes, warnings = list(document["answer"]), [], [], list(document["warnings"])
    if document["ranking"]:
        tables.append(words.ranking_table(document))
        notes.append(f"In brackets are 95% intervals over {ranged_over(document)}.")
    if document["kind"] == "cohort":
        tables.append(words.patients_table(document))
        warnings += [f"{each['name']}: {text}" for each in document["patients"] for text in each["warnings"]]
    else:
        lead = [*document.get("opening", []), *lead]
        tables += filter(None, [bursts_table(document)])
        notes += [*over_fits(document), *against_continuous(document)]
        if document["sensitivity"]:
            notes.append(words.survival(document["sensitivity"]))
    return Overview(words.title(document), lead, tables, [*notes, *next_recordings(document)], warnings)


def opening(document: PatientDocument) -> list[str]:
    """No sentence here holds the size of a response, which may be assumed."""
    sensing = document["sensing"]
    sentences = [
        _phase(sensing, document["rhythm"]["frequency_hz"]),
        _bursts(sensing),
        *_tolerances(document),
    ]
    if document["has_timeline"]:
        sentences.append(
            "This Percept report has a Timeline: give it to `closedloop chronic` to see what adaptive DBS "
            "does over the patient's days."
        )
    return sentences


def _phase(sensing: SensingFindings, frequency_hz: float) -> str:
    rhythm = f"the rhythm at {frequency_hz:.3g} Hz"
    if not (phase := sensing["phase"]):
        return f"On this device, no pulse could be aimed at a phase of {rhythm}."
    noise_deg = phase["noise_error_deg"]
    on_noise = "" if noise_deg is None else f"{noise_deg:.0f}° on surrogate noise and "
    return (
        f"On this device, pulses miss their phase of {rhythm} by {phase['error_deg']:.0f}° on average, "
        f"against {on_noise}90° at random times."
    )


def _bursts(sensing: SensingFindings) -> str:
    if not (bursts := sensing["bursts"]):
        return "No bursts could be timed: the rhythm is steady, or the run is too short."
    lasts = f"The median burst lasts {words.milliseconds(bursts['median_duration_ms'])}"
    delay_ms = bursts["onset_delay_ms"]
    if delay_ms is not None and delay_ms >= 0:
        lasts += f", and a threshold detects it {words.milliseconds(delay_ms)} after its onset"
    elif delay_ms is not None:
        lasts += ", and its detection cannot be timed, because stimulation is usually on already"
    return (
        f"{lasts}. Stimulation then covers {bursts['covered_percent']:.0f}% of the time in bursts, against "
        f"{bursts['random_covered_percent']:.0f}% by chance."
    )


def _tolerances(document: PatientDocument) -> Iterator[str]:
    for curve in sorted(document["latency"], key=lambda each: family_of(each["policy"])):
        noun, is_train = evaluated_kinds()[curve["policy"]].noun, words.is_of_feedback(curve)
        subject = f"The feedback of {noun}" if is_train else noun[0].upper() + noun[1:]
        stake = "gain over open-loop stimulation" if is_train else "effect"
        if not curve["keeps"]:
            yield f"{subject} has no clear {stake}, even with the least delay."
        elif (half_ms := curve["keeps"][-1]["delay_ms"]) is None:
            longest = words.milliseconds(curve["points"][-1]["delay_ms"])
            yield f"{subject} keeps over half of its {stake} at every delay tried, up to {longest}."
        else:
            # A control's noise leaves a train's delay uncertain by a factor of about two.
            delay = words.milliseconds(float(f"{half_ms:.1g}" if is_train else f"{half_ms:.2g}"))
            near = "roughly" if is_train else "about"
            is_bounded = curve["keeps"][-1]["high_ms"] is not None
            doubt = "" if is_bounded else ", though the runs are too noisy to be sure of that delay"
            yield f"{subject} loses half of its {stake} at a loop delay of {near} {delay}{doubt}."
    delay = f"This device's loop delay is {words.milliseconds(document['rig']['delay_ms'])}."
    if document["latency"] and document["rests_on_assumption"]:
        delay += (
            " The delays tolerated follow from the rhythm's timing, and partly from the assumed response."
        )
    yield delay


def ranged_over(document: EvaluationDocument) -> str:
    if document["kind"] == "cohort":
        return "patients"
    return "fresh seeds and plausible fits" if document.get("fit_uncertainty") else "fresh seeds"


def over_fits(document: PatientDocument) -> list[str]:
    if not (found := document.get("fit_uncertainty")):
        return []
    row = words.by_policy(document["ranking"])[document["recommended"]]
    teed, among = row["power_uw"], "all policies"
    if len(found["among"]) < len(document["ranking"]):
        among = "the policies whose response is not assumed"
    return [
        f"Among {among}, the choice leads in {found['leads_percent']:.0f}% of the runs on {found['fits']} "
        f"plausible fits. Its TEED is likely to lie between {teed['low']:.3g} and {teed['high']:.3g} µW. "
        "These intervals leave out what the patient's model cannot describe."
    ]


def against_continuous(document: PatientDocument) -> list[str]:
    """The best adaptive train beside continuous stimulation: at equal TEED, and at the same current."""
    rows = document["ranking"]
    steady = words.by_policy(rows).get("continuous")
    adaptive = next((row for row in rows if row.get("at_same_current")), None)
    if not (steady and adaptive and (same := adaptive["at_same_current"])):
        return []
    noun = evaluated_kinds()[adaptive["policy"]].noun
    ours, theirs = (np.array(words.aimed_at(document, row)["values"]) for row in (adaptive, steady))
    scale = BURST_POINTS_PER_DB if words.is_for_bursts(document) else 1
    how = "does not clearly differ from"
    if is_ahead(theirs / scale, ours / scale):
        how = "does better than"
    elif is_ahead(ours / scale, theirs / scale):
        how = "does worse than"
    basis = "On the assumed response, and within" if steady["response"] == "assumed" else "Within"
    saved = 1 - adaptive["power_uw"]["mean"] / same["power_uw"]
    return [
        f"{basis} the same TEED, continuous stimulation {how} {noun}: it gives "
        f"{words.amount(document, steady)} against {words.amount(document, adaptive)}.",
        f"At the same current of {adaptive['settings']['stimulator.amplitude_ma']:g} mA, as the clinic "
        f"compares them, {noun} uses {saved:.0%} less TEED. It gives {words.amount(document, adaptive)}, "
        f"and continuous stimulation gives {words.amount(document, same)}.",
    ]


def bursts_table(document: PatientDocument) -> Table | None:
    scored = [(row, bursts) for row in document["ranking"] if (bursts := row.get("bursts"))]
    if not scored:
        return None
    sham = scored[0][1]
    rows = [
        ["Sham", "–", f"{sham['sham_time_percent']:.1f}", f"{sham['sham_long_time_percent']:.1f}", "–", "–"]
    ]
    rows += [
        [
            words.label(row["policy"]).capitalize(),
            "–" if (duty := row.get("duty_cycle_percent")) is None else f"{duty:.0f}",
            f"{bursts['time_percent']:.1f}",
            f"{bursts['long_time_percent']:.1f}",
            words.percent_with_interval(bursts["fall_percent"]),
            _fall_at_random(row),
        ]
        for row, bursts in scored
    ]
    return Table(["Policy", "Duty (%)", "Bursts (%)", "Long (%)", "Fall (%)", "Random"], rows)


def _fall_at_random(row: PolicyRow) -> str:
    control = row["controls"].get("matched-random")
    bursts = control.get("bursts") if control else None
    return words.percent(bursts["fall_percent"]["mean"]) if bursts else "–"


def next_recordings(document: EvaluationDocument) -> list[str]:
    """The protocols that would replace what is assumed."""
    origins = document.get("responses", {})
    protocols = {PULSES: _PROBE, TRAINS: _TITRATION}
    wanted = [protocols[family] for family, origin in origins.items() if origin not in ("fitted", MODEL)]
    if origins and not wanted and MODEL not in origins.values():
        return [
            "To test the choice, record the recommended loop beside its matched-random control and a sham."
        ]
    return wanted
