"""An evaluation in words and tables, for the terminal, a notebook and the page."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from closedloop.analysis.documents.evaluation import (
    Average,
    CohortDocument,
    CohortRow,
    EvaluationDocument,
    Judged,
    LatencyCurve,
    PatientDocument,
    Point,
    PolicyRow,
    Ranked,
    ResponseSensitivity,
    SharedScores,
)
from closedloop.analysis.verdict import BURST_POINTS_PER_DB, LEAST_DB, MODEL, NOTHING, WINNER
from closedloop.policies import evaluated_kinds
from closedloop.policies.description import PULSES, TRAINS
from closedloop.report.overview import Table

R = TypeVar("R", bound=Ranked)

STEPS = {
    "oracle": "Oracle (a bound)",
    "estimator": "Estimator",
    "sampling": "Sampling and filters",
    "packets": "Packets",
    "delay": "Delay: the device",
}
SCALES = {0.25: "a quarter of", 4.0: "four times"}

_STIMULI = {PULSES: "single pulses", TRAINS: "high-frequency DBS"}


def label(kind: str) -> str:
    return evaluated_kinds()[kind].label


def _noun(kind: str) -> str:
    return evaluated_kinds()[kind].noun


def title(document: EvaluationDocument) -> str:
    who = document["name"] if document["kind"] == "patient" else f"a cohort of {len(document['patients'])}"
    return f"Policies for {who}" + (f" on {document['device']}" if document["device"] else "")


def answer(document: EvaluationDocument) -> list[str]:
    """Three sentences: which policy, with which settings, and how much latency it bears."""
    if document["kind"] == "cohort":
        return _cohort_answer(document)
    choice = by_policy(document["ranking"]).get(document["recommended"])
    unit = document["patient"]["unit"] if "patient" in document else ""
    second = f"Set {settings(choice, unit)}." if choice else _nothing_to_set(document)
    return [_verdict(document, "seeds"), second, _latency(document)]


def description(document: PatientDocument, row: PolicyRow) -> str:
    """The line that a tuned scenario carries with it."""
    standing = "Tuned"
    if row["policy"] == document["recommended"]:
        standing = "Recommended" if document["verdict"] == WINNER else "Suggested, with no clear winner"
    basis = ", on an assumed response" if row["response"] == "assumed" else ""
    return (
        f"{standing}: {_noun(row['policy'])}, which gave {decibels(row['band_power_db']['mean'])} dB for "
        f"{row['power_uw']['mean']:.3g} µW{basis}"
    )


def by_policy(ranking: Sequence[R]) -> dict[str | None, R]:
    """The key may be None so that `recommended` can be looked up."""
    return {row["policy"]: row for row in ranking}


def decibels(value: float) -> str:
    return f"{value:z.{1 if abs(value) >= 10 else 2}f}".replace("-", "−")


def with_interval(mean: Average, unit: str = "", form: Callable[[float], str] = decibels) -> str:
    low, high = mean["low"], mean["high"]
    ends = "" if low is None or high is None else f" ({form(low)} to {form(high)})"
    return f"{form(mean['mean'])}{unit}{ends}"


def percent(value: float) -> str:
    return f"{value:z.0f}".replace("-", "−")


def percent_with_interval(mean: Average, unit: str = "") -> str:
    """Of a fall, which cannot pass 100%."""
    return with_interval(mean, unit, lambda value: percent(min(value, 100)))


def is_for_bursts(document: EvaluationDocument) -> bool:
    return document.get("objective") == "bursts"


def aimed_at(document: EvaluationDocument, row: Point) -> Average:
    """The row's score on the objective that was chosen."""
    keys: Any = row
    if not is_for_bursts(document):
        return row["band_power_db"]
    none: Average = {"mean": 0.0, "low": None, "high": None, "values": [0.0]}
    return keys.get("burst_fall_percent") or (keys["bursts"]["fall_percent"] if keys["bursts"] else none)


def amount(document: EvaluationDocument, row: Point) -> str:
    if is_for_bursts(document):
        return f"a fall in burst time of {percent_with_interval(aimed_at(document, row), '%')}"
    return with_interval(row["band_power_db"], " dB")


def is_of_feedback(curve: LatencyCurve) -> bool:
    """Whether the curve's shares are of the gain over the open-loop control."""
    return bool(curve["points"][0].get("feedback_gain_db"))


def milliseconds(value: float) -> str:
    return f"{value:,.0f} ms" if value >= 10 else f"{round(value, 1):zg} ms"


def settings(row: PolicyRow, unit: str = "") -> str:
    keys = {
        key.partition(".")[2]: value for key, value in row["settings"].items() if not key.endswith("kind")
    }
    dimensions, unit = evaluated_kinds()[row["policy"]].dimensions, f" {unit}" if unit else ""
    return ", ".join(filter(None, (each.words(keys, row["relative_settings"], unit) for each in dimensions)))


def shared_settings(row: CohortRow) -> str:
    shared, dimensions = row["shared"], evaluated_kinds()[row["policy"]].dimensions
    clauses = (each.shared_words(shared["relative_settings"]) for each in dimensions)
    return ", ".join([f"{shared['amplitude_ma']:g} mA", *filter(None, clauses)])


def shared_scores(row: CohortRow) -> SharedScores:
    """On patients left out of the choice, if the stored evaluation has those."""
    return row["shared"].get("left_out", row["shared"])


def assumed(document: Judged) -> str:
    """Which responses are assumed, as a clause."""
    families = [family for family, origin in document["responses"].items() if origin == "assumed"]
    if len(families) == 1:
        return f"the response to {_STIMULI[families[0]]} is assumed"
    return "the responses to single pulses and to high-frequency DBS are both assumed"


def _verdict(document: EvaluationDocument, over: str) -> str:
    rows: dict[str | None, Ranked] = by_policy(document["ranking"])
    first, choice = document["ranking"][0], rows.get(document["recommended"])
    within = f"within {document['power_uw']:g} µW"
    if not choice:
        best = f"the best, {_noun(first['policy'])}, gives {amount(document, first)}"
        best += f", though {assumed(document)}" if document["rests_on_assumption"] else ""
        if document["verdict"] == NOTHING:
            return f"Nothing helps {within}: {best}."
        return f"There is no clear winner, and too few {over} to show that anything helps {within}: {best}."
    noun, gives = _noun(choice["policy"]), f"gives {amount(document, choice)} {within}"
    gives += " on this model" if choice["response"] == MODEL else ""
    if document["verdict"] == WINNER:
        second = document["ranking"][1]
        lead = aimed_at(document, choice)["mean"] - aimed_at(document, second)["mean"]
        more = f"{percent(lead)} points" if is_for_bursts(document) else f"{decibels(lead)} dB"
        return f"Use {noun}: it {gives}, {more} more than {_noun(second['policy'])}."
    rivals = [rows[kind] for kind in document["rivals"]]
    if document["rests_on_assumption"]:
        rivals = [row for row in rivals if row["family"] == choice["family"]]
    if rivals:
        *others, last = (label(row["policy"]) for row in rivals)
        gives += f", not clearly more or less than {', '.join(others) + ' or ' if others else ''}{last}"
    if not document["rests_on_assumption"]:
        if not rivals and document.get("fit_uncertainty"):
            gives += ", though some plausible fits do not bear that out"
        return f"There is no clear winner, and the choice is {noun}, which {gives}."
    basis = "as assumed," if choice["response"] == "assumed" else "on the fitted response"
    if first["family"] != choice["family"]:
        mean = aimed_at(document, first)["mean"]
        size = f"{percent(mean)}%" if is_for_bursts(document) else f"{decibels(mean)} dB"
        gives += f" ({_noun(first['policy'])} would give {size} as assumed)"
    return (
        f"There is no clear winner, since {assumed(document)}; {basis} the choice is {noun}, which {gives}."
    )


def _nothing_to_set(document: PatientDocument) -> str:
    if document["verdict"] != NOTHING:
        return "No settings are recommended: give more --fresh-seeds."
    least = (
        f"a fall of {BURST_POINTS_PER_DB * LEAST_DB:g}%" if is_for_bursts(document) else f"{LEAST_DB:g} dB"
    )
    return f"No settings are recommended, since none of the best gave {least}."


def _latency(document: PatientDocument) -> str:
    choice, delay = document["recommended"], milliseconds(document["rig"]["delay_ms"])
    curves = {each["policy"]: each for each in document["latency"] if each["keeps"]}
    clauses = [obstacle(document)] if document["phase_locking_fails_at"] else []
    described = evaluated_kinds()
    if choice and not (chosen := described[choice]).has_feedback:
        clauses.append(f"latency does not matter to {chosen.noun}")
    shown = next((kind for kind in (choice, *reversed(described)) if kind in curves), None)
    if shown and (shown == choice or not document["phase_locking_fails_at"]):
        clauses.append(f"{_noun(shown)} keeps {allowance(curves[shown])}, and this device's delay is {delay}")
    if not clauses and document["verdict"] == NOTHING:
        clauses.append(f"nor would less than this device's loop delay of {delay} help")
    sentence = "; ".join(clauses) or "the seeds differ too much to say what latency can be afforded"
    return f"{sentence[0].upper()}{sentence[1:]}."


def allowance(curve: LatencyCurve) -> str:
    most, half = (each["delay_ms"] for each in curve["keeps"])
    longest = milliseconds(curve["points"][-1]["delay_ms"])
    stake = _stake(curve)
    if most is None:
        return f"90% of its {stake} at every loop delay tried, up to {longest}"
    rest = f"half beyond {longest}" if half is None else f"half up to {milliseconds(half)}"
    return f"90% of its {stake} up to a loop delay of {milliseconds(most)} and {rest}"


def _stake(curve: LatencyCurve) -> str:
    return "feedback's gain" if is_of_feedback(curve) else "effect"


def obstacle(document: PatientDocument) -> str:
    """Why phase-locking cannot work, as a clause."""
    device, packet_ms = document["decibels"][-1], document["rig"]["packet_ms"]
    horizon_ms = device["horizon_ms"]
    cycles = horizon_ms / 1000 * document["rhythm"]["frequency_hz"]
    why = {
        "estimator": "rhythm, which the estimator cannot follow even with no delay",
        "sampling": "device, whose sampling, noise or artefacts hide the phase",
    }.get(
        document["phase_locking_fails_at"] or "",
        f"device, whose packets of {packet_ms:.3g} ms and delay need a forecast of {horizon_ms:.0f} ms, or "
        f"{cycles:.1f} cycles, which is longer than this rhythm keeps its phase",
    )
    miss = f"pulses miss by {device['error_deg']:.0f}°, and chance is 90°"
    return f"Phase-locking cannot work on this {why} ({miss})"


def survival(found: ResponseSensitivity) -> str:
    """Whether the ranking survives other sizes of the assumed responses."""
    first = _noun(found["leader"])
    if found["survives"]:
        return (
            "The ranking survives: at a quarter and at four times what is assumed, no policy is clearly "
            f"ahead of {first}."
        )
    cases = [
        (case["leader"], {family: scale for family, scale in case["scales"].items() if scale != 1})
        for case in found["cases"]
        if case["overturns"]
    ]
    leader, scales = min(cases, key=lambda case: len(case[1]))
    changes = " and ".join(
        f"{SCALES[scales[family]]} the response to {_STIMULI[family]}" for family in scales
    )
    return f"The ranking does not survive: with {changes}, {_noun(leader)} overtakes {first}."


def _cohort_answer(document: CohortDocument) -> list[str]:
    patients, count = document["patients"], len(document["patients"])
    if count == 1:
        alone = f"Only {patients[0]['name']} could be evaluated, so there is no interval over patients."
        return [alone, *patients[0]["answer"][::2]]
    verdict = _verdict(document, "patients")
    row = by_policy(document["ranking"]).get(document["recommended"]) or document["ranking"][0]
    kind, shared = row["policy"], shared_scores(row)
    whom = ", on patients left out of its choice" if "left_out" in row["shared"] else ""
    chosen = sum(each["recommended"] == kind for each in patients)
    third = f"That policy is the choice for {chosen} of the {count}"
    curves = [curve for each in patients for curve in each["latency"] if curve["policy"] == kind]
    delays_ms = [c["keeps"][0]["delay_ms"] or c["points"][-1]["delay_ms"] for c in curves if c["keeps"]]
    if adrift := sum(bool(each["phase_locking_fails_at"]) for each in patients):
        third += f", and phase-locking cannot work for {adrift} of them"
    elif not evaluated_kinds()[kind].has_feedback:
        third += ", and latency does not matter to it"
    elif delays_ms:
        third += (
            f", and keeps 90% of its {_stake(curves[0])} up to a loop delay of "
            f"{milliseconds(min(delays_ms))} or more in the {len(delays_ms)} for whom that was measured"
        )
    return [
        f"Over {count} patients, {verdict[0].lower()}{verdict[1:]}",
        f"One setting of {_noun(kind)} for all ({shared_settings(row)}) loses "
        f"{with_interval(shared['loss_db'], ' dB')} against a setting for each{whom}.",
        f"{third}.",
    ]


def ranking_table(document: EvaluationDocument) -> Table:
    if document["kind"] == "cohort":
        return Table(
            ["Policy", "Own settings (dB)", "One for all (dB)", "Loss (dB)", "Response"],
            [
                [
                    label(row["policy"]).capitalize(),
                    *map(
                        with_interval,
                        (
                            row["band_power_db"],
                            shared_scores(row)["band_power_db"],
                            shared_scores(row)["loss_db"],
                        ),
                    ),
                    row["response"],
                ]
                for row in document["ranking"]
            ],
        )
    return Table(
        ["Policy", "Suppression (dB)", "µW", "Yoked", "Random", "Response"],
        [
            [
                label(row["policy"]).capitalize(),
                with_interval(row["band_power_db"]),
                f"{row['power_uw']['mean']:.3g}",
                *(
                    [decibels(each["band_power_db"]["mean"]) for each in row["controls"].values()]
                    or ["–", "–"]
                ),
                row["response"],
            ]
            for row in document["ranking"]
        ],
    )


def patients_table(document: CohortDocument) -> Table:
    rows = []
    for each in document["patients"]:
        choice = by_policy(each["ranking"]).get(each["recommended"])
        found = (label(choice["policy"]), with_interval(choice["band_power_db"])) if choice else ("–", "–")
        rows.append([each["name"], f"{each['rhythm']['frequency_hz']:.1f}", *found, each["verdict"] or "–"])
    return Table(["Patient", "Hz", "Choice", "Suppression (dB)", "Verdict"], rows)
