"""Which workers of a Dask cluster may make runs. Each is checked as it joins."""

import logging
import time
from collections.abc import Callable
from typing import Any

from closedloop.studies import provenance

PATIENCE_S = 120  # for a cluster that has no worker to use
FETCH_S = 30  # an answer lies on its worker until it is fetched, and can die with it
_FIRST_CHECKS_S = 30

_log = logging.getLogger("closedloop")


class Roster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._checks: dict[str, Any] = {}  # by address, those that have not ended
        self._accepted: set[str] = set()
        self._left_out: dict[str, str] = {}  # with the reason
        self._empty_since_s: float | None = None

    def check_first(self) -> None:
        """Give the present workers time to answer, so that the first runs do not all go to the quickest."""
        deadline_s = time.monotonic() + _FIRST_CHECKS_S
        self.threads()
        while not all(each.done() for each in self._checks.values()) and time.monotonic() < deadline_s:
            time.sleep(0.05)

    def threads(self) -> dict[str, int]:
        """By address, those of each worker that may make runs now. Raises if there has long been none."""
        present = self._client.nthreads()
        # A worker that is restarted at the same address is a new one.
        self._accepted &= present.keys()
        self._checks = {address: each for address, each in self._checks.items() if address in present}
        self._left_out = {address: why for address, why in self._left_out.items() if address in present}
        for address in present.keys() - self._accepted - self._left_out.keys():
            self._check(address)
        self._keep_time(is_empty=not (self._accepted or self._checks))
        return {address: present[address] for address in self._accepted}

    def leave_out(self, address: str, reason: str) -> None:
        self._accepted.discard(address)
        if address not in self._left_out:
            self._left_out[address] = reason
            _log.warning("The worker %s is left out. %s", address, reason)

    def _check(self, address: str) -> None:
        if address not in self._checks:
            self._checks[address] = self._client.submit(_asking(), workers=[address], priority=1, pure=False)
        elif self._checks[address].done():
            try:
                found = self._checks.pop(address).result(timeout=FETCH_S)
            except TimeoutError:
                return
            except Exception as error:
                found = f"{type(error).__name__}: {error}"
            if isinstance(found, str):
                self.leave_out(address, f"It cannot load this closedloop ({found}). Install it there.")
            elif reason := provenance.other_software(provenance.versions(), found):
                self.leave_out(address, reason)
            else:
                self._accepted.add(address)

    def _keep_time(self, is_empty: bool) -> None:
        if not is_empty:
            self._empty_since_s = None
        elif self._empty_since_s is None:
            self._empty_since_s = time.monotonic()
            _log.warning("The cluster has no worker that can make runs. Waiting %g s for one.", PATIENCE_S)
        elif time.monotonic() - self._empty_since_s > PATIENCE_S:
            reasons = [
                f"The worker {address} was left out. {why} " for address, why in self._left_out.items()
            ]
            raise ConnectionError(
                f"{''.join(reasons[:3])}For {PATIENCE_S:g} s the cluster had no worker that can make runs"
            )


def _asking() -> Callable[[], dict[str, str] | str]:
    """Dask sends an inner function whole, so that even a worker without closedloop can answer."""

    def versions() -> dict[str, str] | str:
        try:
            from closedloop.studies.provenance import versions

            return versions()
        except Exception as error:
            return f"{type(error).__name__}: {error}"

    return versions
