"""Runs the scenarios that it reads, a line of JSON each, with whichever closedloop is first on the path."""

import json
import sys
import time

from threadpoolctl import threadpool_limits

import closedloop

print(json.dumps(closedloop.__file__), flush=True)
for line in sys.stdin:
    scenario = closedloop.Scenario.load(*json.loads(line))
    with threadpool_limits(1):  # idle threads of BLAS spin, which would count
        start = time.process_time()
        result = closedloop.run(scenario)
        seconds = time.process_time() - start
    outcome = {
        "seconds": seconds,
        "times_s": result.pulses.time_s.tolist(),
        "charges_uc": result.pulses.charge_uc.tolist(),
        "accounting": result.metrics["accounting"],
    }
    print(json.dumps(outcome), flush=True)
