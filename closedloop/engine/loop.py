"""The parts that every loop has, and the record that they leave."""

import numpy as np

from closedloop.core.logbook import Logbook
from closedloop.core.record import Record
from closedloop.devices.amplifier import Amplifier
from closedloop.devices.link import Traffic
from closedloop.devices.stimulator import Stimulator
from closedloop.engine.controller import Responder
from closedloop.engine.tape import Tape
from closedloop.scenario.plan import Plan


class Loop:
    """The parts of a loop, simulated or live."""

    plan: Plan
    tape: Tape
    amplifier: Amplifier
    packets: Traffic
    controller: Responder
    commands: Traffic
    stimulator: Stimulator
    log: Logbook

    def record(self) -> Record:
        delays_ns = {
            "link": self.packets.delays_ns,
            "compute": self.log.compute_ns,
            "command": self.commands.delays_ns,
        }
        horizon_s, response = self.controller.horizon_s, self.amplifier.response
        return Record(
            self.tape,
            self.log,
            horizon_s,
            response,
            delays_ns,
            self.accounting(),
            self.controller.phase_trials(),
        )

    def accounting(self) -> dict[str, dict[str, int]]:
        """Each count is kept where its event happens, and none is derived from the others."""
        packets, commands, stimulator = self.packets, self.commands, self.stimulator
        return {
            "samples": {
                "total": self.plan.samples,
                "received": packets.arrived,
                "lost": packets.lost,
                "in_flight": packets.in_flight,
            },
            "commands": {
                "total": commands.sent,
                "delivered": stimulator.delivered,
                "late": stimulator.late,
                "refused": stimulator.refused,
                "lost": commands.lost,
                "pending": commands.in_flight + stimulator.waiting,
            },
            "faults": {
                "samples_in_gaps": int(np.isnan(self.log.measured).sum()),
                "samples_clipped": self.amplifier.clipped,
                "samples_out_of_order": self.controller.discarded,
                "pulses_withheld": stimulator.withheld,
            },
        }
