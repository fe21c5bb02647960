"""Warnings are told apart by their codes, so a sentence can be reworded."""

import ast
import importlib
import re
from pathlib import Path

import pytest

import closedloop
from closedloop import InputError, Scenario
from closedloop.core.cautions import UNCODED, Caution, paired, tally
from closedloop.studies import provenance

ROOT = Path(__file__).parents[2]
PATIENT = ROOT / "tests/stored/format-1/fit"

# As patients without `doubt_codes` hold them.
STORED = {
    "no-rhythm": "No peak stands out of the recording's spectrum in this band: the patient's rhythm is "
    "fitted to noise.",
    "weak-rhythm": "The rhythm is only 2.4 dB above the background, so the fit can hardly tell the two "
    "apart.",
    "few-cycles": "The likeness rests on 141 cycles, too few to show slow changes. Fit 20 s or more if you "
    "can.",
    "recording-clipped": "The recording looks clipped, so the patient's bursts are too low and its harmonics "
    "may be false.",
    "unsteady-rhythm": "The rhythm's power changes by -7 dB between the recording's halves. The patient has "
    "no such trend: fit a steady part, or give source.drift.",
    "no-train-response": "Under the train the band's power changed by +0.3 dB, which is no clear fall. An "
    "artefact in the band, or another gain, would hide one.",
    "poor-fit": "The fit is poor in burst durations: 0.412 from the recording, where 0.15 would be close.",
    "no-pulse-response": "The fit found no response to a pulse (p = 0.42), so single pulses do nothing to "
    "this patient. One that moves the rhythm by up to 3.1% of its amplitude could have been missed.",
    "vague-best-phase": "The best phase is known only to ±48°. Four times the pulses would halve that.",
    "few-pulses": "The response rests on only 61 pulses. Give 200 or more if you can.",
    "locked-pulses": "The pulses kept step with the rhythm, so their response leans on the model and on the "
    "time without pulses. Confirm it with pulses at random times.",
    "pulse-deflection": "A small deflection that does not ring follows each pulse, and was counted as part "
    "of the response. If it is an artefact, the response's size and best phase are less certain than their "
    "intervals say.",
    UNCODED: "A note of the user's own.",
}


def patient(doubts, codes=()):
    return Scenario.load(PATIENT, {"source.doubts": list(doubts), "source.doubt_codes": list(codes)})


def codes_in(path):
    """The first argument of each `Caution(...)` that is a string or a constant."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        match node:
            case ast.Call(func=ast.Name("Caution"), args=[ast.Constant(code), *_]):
                yield code
            case ast.Call(func=ast.Name("Caution"), args=[ast.Name(name), *_]) if name.isupper():
                module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
                yield getattr(importlib.import_module(module), name)


def test_the_manual_lists_every_code_once_and_no_other():
    section = (ROOT / "docs/results.md").read_text(encoding="utf-8").split("\n## Warnings\n")[1]
    cells = re.findall(r"(?m)^\| (`.*?) \|", section.split("\n## ")[0])
    used = {code for path in (ROOT / "closedloop").rglob("*.py") for code in codes_in(path)}
    assert sorted(re.findall("`(.*?)`", " ".join(cells))) == sorted(used | {UNCODED})


def test_a_patient_stored_with_sentences_alone_gets_their_codes():
    assert [each.code for each in patient(STORED.values()).source.cautions()] == list(STORED)


def test_codes_leave_a_patients_digest_as_it_was_without_them():
    """Sweeps and evaluations that were stored without codes resume by this digest."""
    coded, plain = patient(STORED.values(), STORED), patient(STORED.values())
    assert provenance.digest_of_scenario(coded) == provenance.digest_of_scenario(plain) == "20c2f78bd3c113d1"


@pytest.mark.parametrize(
    ("doubt", "codes"), [(STORED["no-rhythm"], []), ("Kein Rhythmus.", ["no-rhythm"])], ids=["stored", "new"]
)
def test_a_patient_without_a_rhythm_is_not_evaluated_however_that_is_worded(doubt, codes):
    with pytest.raises(InputError, match="the recording has no rhythm"):
        closedloop.evaluate(patient([doubt], codes), workers=1)


def test_a_doubt_without_its_code_is_refused():
    with pytest.raises(InputError, match=r"source\.doubt_codes.*one code for each doubt"):
        patient(["One.", "Two."], ["weak-rhythm"])


def test_warnings_are_counted_by_code_and_not_by_wording():
    alike = "These two sentences start with the same thirty letters, "
    runs = [
        [Caution("commands-late", alike + "late."), Caution("commands-refused", alike + "refused.")],
        [Caution("commands-late", "Reworded."), Caution("weak-rhythm", "Said before, in other words.")],
    ]
    counted = tally(runs, said=[Caution("weak-rhythm", "The rhythm is weak.")])
    assert [(each.code, count) for each, count in counted] == [("commands-late", 2), ("commands-refused", 1)]


def test_runs_stored_without_codes_are_counted_with_those_that_have_them():
    old = paired(["3 commands were late.", "The rhythm is weak.", "One.", "Another."], [])
    new = [Caution("commands-late", "41 commands were late.")]
    counted = tally([old, new], said=[Caution("weak-rhythm", "The rhythm is weak.")])
    assert [(each.code, count) for each, count in counted] == [
        ("commands-late", 2),
        (UNCODED, 1),
        (UNCODED, 1),
    ]
