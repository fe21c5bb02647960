"""How long a fit takes, and how fast its patient runs."""

from collections.abc import Iterator
from functools import partial
from itertools import count

import closedloop
from benchmarks.harness import Row, best_seconds


def session(duration_s: float, policy: str) -> closedloop.Result:
    values = {"duration_s": duration_s, "policy.kind": policy}
    return closedloop.run(closedloop.Scenario.load("beta-bursting", values))


def measure() -> Iterator[Row]:
    for name, policy in (("at rest", "none"), ("with pulses", "probe")):
        fits = (partial(closedloop.fit, session(duration_s, policy)) for duration_s in (120, 1200))
        short_s, long_s = best_seconds(*fits, rounds=1)
        yield Row(f"a fit {name}, over the recording's 120 s", short_s / 120, "×", at_most=0.5)
        yield Row(f"time for 1,200 s over time for 120 s, {name}", long_s / short_s, "×", at_most=11)

    kuramoto = closedloop.Scenario.load("beta-phase-locked")
    patient = kuramoto.with_values({"source": closedloop.Scenario.load("patient-cortex").source.model_dump()})
    seeds = count(1)  # each is used once, because a process keeps a patient's noise for its latest seeds
    patient_s, kuramoto_s = best_seconds(
        lambda: closedloop.run(patient, values={"seed": next(seeds)}), lambda: closedloop.run(kuramoto)
    )
    yield Row(
        "a fitted patient's run, over that of 1,000 oscillators", patient_s / kuramoto_s, "×", at_most=1
    )
