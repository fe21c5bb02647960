"""The codes of a patient's doubts, for a patient that was stored with the sentences alone.

The patterns are the sentences as such patients hold them. They never change, however a fit words its doubts.
"""

import re

from closedloop.core.cautions import POOR_FIT, UNCODED

NO_RHYTHM, PLAUSIBLE_FIT = "no-rhythm", "plausible-fit"

# Each {} stands for a number, or for the name of a measure.
_STORED_SENTENCES = {
    NO_RHYTHM: "No peak stands out of the recording's spectrum in this band: the patient's rhythm is fitted "
    "to noise.",
    "weak-rhythm": "The rhythm is only {} dB above the background, so the fit can hardly tell the two apart.",
    "few-cycles": "The likeness rests on {} cycles, too few to show slow changes. Fit {} s or more if you "
    "can.",
    "recording-clipped": "The recording looks clipped, so the patient's bursts are too low and its harmonics "
    "may be false.",
    "unsteady-rhythm": "The rhythm's power changes by {} dB between the recording's halves. The patient has "
    "no such trend: fit a steady part, or give source.drift.",
    "no-train-response": "Under the train the band's power changed by {} dB, which is no clear fall. An "
    "artefact in the band, or another gain, would hide one.",
    POOR_FIT: "The fit is poor in {}: {} from the recording, where {} would be close.",
    "no-pulse-response": "The fit found no response to a pulse (p = {}), so single pulses do nothing to this "
    "patient. One that moves the rhythm by up to {} of its amplitude could have been missed.",
    "vague-best-phase": "The best phase is known only to ±{}°. Four times the pulses would halve that.",
    "few-pulses": "The response rests on only {} pulses. Give {} or more if you can.",
    "locked-pulses": "The pulses kept step with the rhythm, so their response leans on the model and on the "
    "time without pulses. Confirm it with pulses at random times.",
    "pulse-deflection": "A small deflection that does not ring follows each pulse, and was counted as part "
    "of the response. If it is an artefact, the response's size and best phase are less certain than their "
    "intervals say.",
}
_PATTERNS = {
    code: ".{1,60}".join(map(re.escape, sentence.split("{}"))) for code, sentence in _STORED_SENTENCES.items()
}


def code_of_stored(doubt: str) -> str:
    return next((code for code, pattern in _PATTERNS.items() if re.fullmatch(pattern, doubt)), UNCODED)
