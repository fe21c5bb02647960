"""What each lesson asks, and the answers. The pages and the worksheets are both made from these.

All text is Markdown. `tests/lessons/test_claims.py` holds each number to the simulator.
"""

from typing import NamedTuple


class Prediction(NamedTuple):
    question: str
    choices: dict[str, bool]  # whether each is the right one
    test: str
    outcome: str


class Exercise(NamedTuple):
    task: str
    answer: str


PREDICTIONS = {
    "phase": Prediction(
        """
        You know all the past of a 20 Hz rhythm and none of its future. How far is the Hilbert phase of the
        newest sample from the one that you would get with hindsight?
        """,
        {"About 1°": False, "About 10°": False, "More than 45°": True},
        "Slide *Future known* down to 0 ms.",
        """
        The mean error is about 70°, and a blind guess would be off by 90°. The amplitude usually collapses
        too. The method is at its worst at the one sample that a closed loop needs.
        """,
    ),
    "oscillators": Prediction(
        "The signal speeds up from 20 to 22 Hz. What does the locking oscillator, still tuned to 20 Hz, do?",
        {
            "It stays at 20 Hz and falls ever further behind": False,
            "It runs at 22 Hz, a fixed angle behind": True,
            "It runs at 22 Hz with no error": False,
        },
        "Set *Signal* to 22 Hz.",
        """
        It keeps pace, about 30° behind. The lag is what speeds it up: on average, a clock that is exactly in
        phase gets no nudge. The resonant oscillator lags by about as much.
        """,
    ),
    "synchrony": Prediction(
        "Where should the pack be when the pulse comes, if you want to break it up?",
        {"At the peak, 0°": False, "At the trough, 180°": True, "On the way up, 270°": False},
        "Try a *Target phase* of 0°, 180° and 270°.",
        """
        At 180° the leaders are pushed on and the stragglers held back, so the pack splits: the rhythm is over
        90% weaker. At 0° the same pulse herds them together, and the rhythm is about 17% *stronger*. At 270°
        it pushes all on alike, which shifts the rhythm and hardly changes its size.

        The rose plot spreads at 180°. That is a sign of success: a rhythm that has all but gone has little
        phase left to aim at.
        """,
    ),
    "delay": Prediction(
        "With no latency, the reacting loop weakens the rhythm by 95%. What does it do with 25 ms?",
        {"It strengthens it": True, "Nothing": False, "It weakens it, but less": False},
        "Move *Latency* to 25 ms in a few steps, and watch the rose plot turn.",
        """
        25 ms is half a cycle, so pulses aimed at the trough land on the peak, and the rhythm is about 16%
        stronger than with no stimulation. The benefit is gone by a quarter of a cycle, near 13 ms.
        """,
    ),
    "energy": Prediction(
        """
        Continuous stimulation at 2.5 mA weakens the rhythm by nearly 90%, for 49 µW. How much power do
        phase-locked pulses need to do at least as well?
        """,
        {
            "About the same": False,
            "About a sixth: 20 pulses a second for 130": False,
            "Under a thirtieth": True,
        },
        "Choose *phase-locked*, and set the current to 1 mA.",
        """
        It gives over 90% for 1.2 µW, a fortieth of the power. It saves twice: it gives fewer pulses, and each
        can be weaker because all push the right way.
        """,
    ),
    "artefacts": Prediction(
        """
        Without an artefact the train is on about 30% of the time. It runs at 130 Hz, far above beta, and the
        device samples at 250 Hz. What will the artefact do?
        """,
        {
            "Nothing: it is outside the band": False,
            "Pass for beta, so that the train stays on": True,
            "Hide the beta, so that the train stays off": False,
        },
        "Switch on *Artefact*.",
        """
        The harmonic at 260 Hz appears at 10 Hz. The one at 520 Hz appears at 20 Hz, in the middle of the
        band. The loop takes its own train for beta: once on, it never switches off.
        """,
    ),
    "patient": Prediction(
        """
        You know a rhythm's phase exactly, and forecast it 100 ms ahead: about two cycles. On lesson 3's model
        you are off by 1° on average. How far off are you on beta from a patient's cortex?
        """,
        {"About 5°": False, "About 20°": False, "More than 60°": True},
        "Set *Rhythm* to *cortical beta*, and compare its first figure with the model's.",
        """
        About 70°, where a blind guess is off by 90°. The model is a clock. The patient's beta comes in
        bursts, and forgets its phase within two or three cycles. So a loop has little time to measure the
        phase and act on it, and between bursts it has little to measure. This rests on the fit alone, and on
        no assumed response.
        """,
    ),
    "days": Prediction(
        "Suppose that beta said nothing about the need for current. By day, how would aDBS compare with "
        "cDBS?",
        {"A little better": False, "The same": False, "Worse": True},
        "Slide *Tracking* down to 0.",
        """
        Worse. With perfect tracking, aDBS is in the window for about 80% of the day, against about 65%. With
        none it falls to about 40%. The current still moves, and now for no reason.
        """,
    ),
}

EXERCISES = {
    "phase": (
        Exercise(
            """
            With a band 8 Hz wide, how much future brings the mean error below 5°? Could a stimulator simply
            wait that long?
            """,
            """
            About 100 ms, which is two cycles. It could wait, but it would then know the phase of two cycles
            ago, and would still have to guess the present one.
            """,
        ),
        Exercise(
            "A narrower band lets in less noise. Try 4 Hz, then 16 Hz. What does the narrow band cost?",
            """
            Time. To get below 5° takes about 200 ms at 4 Hz and 60 ms at 16 Hz. To tell close frequencies
            apart, a filter must listen for longer.
            """,
        ),
    ),
    "oscillators": (
        Exercise(
            """
            Raise the signal's frequency until the locking oscillator lets go. Then double the coupling to
            0.8. What do you gain, and what do you pay at 20 Hz?
            """,
            """
            At 0.4 it lets go at about 24 Hz, where even the strongest nudge cannot make up the difference. At
            0.8 it holds up to 27 Hz, the end of the slider. But the nudge also shakes it twice a cycle, and
            that ripple doubles, from ±4° to ±8°.
            """,
        ),
        Exercise(
            """
            Set the noise to 1. Compare the resonant oscillator at a damping of 0.1 and of 1, first with the
            signal at 20 Hz, then at 22 Hz. Which damping is better?
            """,
            """
            Neither. At 20 Hz light damping shuts out more noise: ±5° against ±15°. At 22 Hz it lags more:
            about 60° against 10°. Now switch on *Adapt the tuning*: the oscillator retunes itself to the
            signal, and the lag all but vanishes. The loops in the next lessons measure phase this way.
            """,
        ),
    ),
    "synchrony": (
        Exercise(
            "Set the current to 0 and raise the coupling from 0. Does the amplitude grow in proportion?",
            """
            No. It stays below 0.1 up to a coupling of 6, sets in near 8 and is about 0.75 by 11. Synchrony
            has a threshold: below it, noise and unequal speeds win.
            """,
        ),
        Exercise(
            """
            Aim at 180° with 1.2 mA, and raise the coupling to 14. What happens, and what restores the
            suppression?
            """,
            """
            Suppression falls to about 20%, though the aim is excellent: the pack now regroups between pulses.
            At 2 mA it is back above 80%. A pulse must spread the runners faster than coupling gathers them.
            """,
        ),
    ),
    "delay": (
        Exercise(
            """
            Without prediction, find a latency above 25 ms at which the loop works again. Is it as good as no
            latency? Then switch on *Predict* at 25 ms.
            """,
            """
            At 50 ms the pulse is a whole cycle late and meets the next trough: nearly 90%, against 95%. At
            100 ms it is under 80%, because the phase wanders while the pulse is on its way. Prediction adds
            the right wait to any latency, and turns 25 ms from amplification into nearly 90%. It cannot make
            old information fresh: at 100 ms it gives about 70%.
            """,
        ),
        Exercise(
            """
            Set the latency to 50 ms and the jitter to 15 ms. Compare reacting with predicting. How can
            prediction help against a delay that nobody knows in advance?
            """,
            """
            Reacting, the pulses scatter round the cycle and under 25% is left. Predicting keeps about 70%.
            Its command leaves early and names a time, so the stimulator's clock decides when the pulse comes,
            whatever the journey took. The price is a longer forecast, and a few commands that still arrive
            too late and are dropped.
            """,
        ),
    ),
    "energy": (
        Exercise(
            """
            Compare *amplitude-triggered* with *continuous* at 2.5 mA, then at 1.5 mA. When does triggering
            save energy?
            """,
            """
            At 2.5 mA it saves over a third of the power, and gives about 55% in place of nearly 90%, since
            the rhythm returns in each pause. At 1.5 mA it saves almost nothing: the train is too weak to
            bring the amplitude below the threshold, so it never switches off.
            """,
        ),
        Exercise(
            """
            Raise the *phase-locked* current from 1 to 4 mA. Is more better? Try *phase-and-amplitude* at 4 mA
            too.
            """,
            """
            No: 16 times the power, and suppression falls from over 90% to about 75%. Once the pack is spread
            out, a strong pulse herds it together again, at 0°. *Phase-and-amplitude* holds its fire while the
            rhythm is weak, and gets about 85% for under 2 µW.
            """,
        ),
    ),
    "artefacts": (
        Exercise(
            """
            With the artefact on, find three ways to get the train back to about 30% of the time, each by
            moving one control. Does *hold* help?
            """,
            """
            Stimulate at 125 Hz: every harmonic then aliases to 0 or 125 Hz. Or sample at 1000 Hz, where the
            strong harmonics miss the band. Or subtract a *template*. *Hold* and *interpolate* fail here,
            because the filtered artefact outlasts the 2 ms that they replace.
            """,
        ),
        Exercise(
            """
            Move each policy from the *embedded* device to the *implant*. Which suffers, and which part of the
            delay would you shorten first?
            """,
            """
            Phase-locking falls from over 90% to about half, since it must forecast several cycles ahead.
            Amplitude triggering hardly notices: amplitude changes far more slowly than phase. Shorten the
            packets first. Waiting in them takes 124 ms, two thirds of the whole.
            """,
        ),
    ),
    "patient": (
        Exercise(
            """
            Repeat lesson 3. Aim 2 mA at 180°, then at 0°, on the model and on *cortical beta*. What carries
            over? Does 5 mA at 180° close the gap?
            """,
            """
            The trough still helps and the peak still harms, but that was assumed. The model's amplitude falls
            by over 90%. The patient's falls by 2 to 3% at 180°, which is 0.4 dB of band power, and rises by
            about 7% at 0°. Under half of the pulses land within 30° of the target, and the rhythm soon
            forgets those that do. At 5 mA the amplitude still falls by only about 3%, though band power falls
            by 0.9 dB. These sizes rest on the assumed response: *subthalamic beta*, with its own, gives about
            13% at 2 mA.
            """,
        ),
        Exercise(
            """
            Repeat lesson 4. Aim 2 mA at 180° and add 100 ms of latency, on the model, *cortical beta* and
            *finger tremor*. Where does prediction still work? Could the first figure have told you?
            """,
            """
            The model keeps over 80%. On cortical beta the benefit is gone: about 20% of the pulses land
            within 30°, hardly more than by chance, and the suppression's interval includes zero. The tremor
            gives about 13% with or without the latency, and 12% at 400 ms. The first figure says why: its
            100 ms forecast is off by only 5°. The sizes rest on the assumed response; the forecasts do not.
            """,
        ),
        Exercise(
            """
            Repeat lesson 5. On *cortical beta*, compare *continuous* with *phase-locked* at 2 mA and no extra
            latency. Which wins, and at what cost? What does that prove about the person who was recorded?
            """,
            """
            The train. It lowers the amplitude by about 63% for 31 µW, against 2 to 3% for 4 µW. That reverses
            lesson 5, and proves nothing about the person, since both responses are assumed. The train was set
            to lower the band's power by 5.4 dB, a figure from another patient, and the run hands back about
            that. To know, you would record this person under a train and under single pulses, and fit both.
            """,
        ),
    ),
    "days": (
        Exercise(
            "Move the thresholds to 400, and then to 1400. What does the loop do? Is it still adaptive?",
            """
            At 400 the power is nearly always above both, so the current stays at its upper limit for over 90%
            of the time. At 1400 it stays at its lower limit as long. A loop that is *pinned* like this is
            continuous DBS at one of the limits.
            """,
        ),
        Exercise(
            "Go back to 700, with perfect tracking. Why does aDBS do worse than cDBS at night?",
            """
            Sleep lowers beta, and in this patient it does not lower the need for current as much. The loop
            reads sleep as good medication, and gives too little for about 40% of the night. A biomarker can
            be right by day and wrong by night.
            """,
        ),
    ),
}
