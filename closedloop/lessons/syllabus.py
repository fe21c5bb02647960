"""The pages of the course, in order, and what a teacher needs to know of each."""

from dataclasses import dataclass

from closedloop.core.errors import InputError, suggest


@dataclass(frozen=True)
class Page:
    name: str  # of its notebook, and its path on the server
    title: str
    question: str
    parts: tuple[str, ...]  # those of the loop that its controls change


@dataclass(frozen=True, kw_only=True)
class Lesson(Page):
    minutes: int  # an estimate, with the exercises
    needs: str
    objectives: str  # follows "You will learn to", and gives no answer away


LESSONS = (
    Lesson(
        "phase",
        "Phase and amplitude",
        "Why does the Hilbert transform need the future?",
        ("Controller",),
        minutes=20,
        needs="Sine and cosine; frequency in Hz; what a band-pass filter does",
        objectives="read phase and amplitude from a signal, and measure how much future a filter needs",
    ),
    Lesson(
        "oscillators",
        "Oscillators as measuring devices",
        "How do locking and resonance tell the phase?",
        ("Brain", "Controller"),
        minutes=30,
        needs="Lesson 1; standard deviation; reading a differential equation, though not solving one",
        objectives="explain how a driven oscillator tells the phase, and weigh its lag against its scatter",
    ),
    Lesson(
        "synchrony",
        "Synchrony in a population",
        "Why does a pulse's phase matter?",
        ("Brain", "Controller", "Stimulator"),
        minutes=25,
        needs="Lesson 1; angles on a circle; histograms",
        objectives="relate amplitude to synchrony, read a rose plot, and judge pulses against a sham",
    ),
    Lesson(
        "delay",
        "Delay, jitter and prediction",
        "How late can a pulse be before it does harm?",
        ("Controller", "Link"),
        minutes=25,
        needs="Lesson 3; standard deviation",
        objectives="turn a delay into degrees, tell latency from jitter, and test what prediction repairs",
    ),
    Lesson(
        "energy",
        "Benefit against energy",
        "Stimulate always, when the rhythm is strong, or on a phase?",
        ("Controller", "Stimulator"),
        minutes=25,
        needs="Lesson 3; current, energy and power; logarithmic axes",
        objectives="relate current and pulse rate to power, and compare policies by benefit and cost",
    ),
    Lesson(
        "artefacts",
        "Artefacts, and the road to hardware",
        "What does a real device add to the loop?",
        ("Amplifier", "Link", "Controller", "Stimulator"),
        minutes=35,
        needs="Lessons 4 and 5; sampling; power spectra; decibels",
        objectives="work out where a harmonic aliases, test cures for an artefact, and break down a delay",
    ),
    Lesson(
        "patient",
        "A patient's rhythm",
        "Do the same experiments work on real beta?",
        ("Brain", "Link", "Controller", "Stimulator"),
        minutes=40,
        needs="Lessons 4 and 5; decibels; confidence intervals",
        objectives="measure how far a rhythm can be forecast, and tell what is fitted from what is assumed",
    ),
    Lesson(
        "days",
        "Adaptive DBS over days",
        "When does following beta keep the current right?",
        ("Brain", "Controller"),
        minutes=25,
        needs="Lesson 5; correlation",
        objectives="place an implant's thresholds, and judge adaptive against continuous DBS",
    ),
)
PLAYGROUND = Page(
    "playground",
    "Playground",
    "What does a loop of your own do?",
    ("Brain", "Amplifier", "Link", "Controller", "Stimulator"),
)
PAGES: dict[str, Page] = {page.name: page for page in (*LESSONS, PLAYGROUND)}
NUMBERED = {str(number): page for number, page in enumerate(LESSONS, start=1)}


def heading(page: Page) -> str:
    """Its title, after its number if it has one."""
    return f"{LESSONS.index(page) + 1}. {page.title}" if isinstance(page, Lesson) else page.title


def find(number_or_name: str) -> Page:
    choices = {**NUMBERED, **PAGES}
    if number_or_name not in choices:
        raise InputError(f"There is no lesson {number_or_name!r:.60}. {suggest(number_or_name, choices)}")
    return choices[number_or_name]
