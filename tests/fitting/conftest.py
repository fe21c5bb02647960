import pytest


@pytest.fixture
def brief_checks(monkeypatch):
    """For a test that judges neither the intervals nor the reported goodness of fit."""
    monkeypatch.setattr("closedloop.fitting.procedure.PLAUSIBLE_FITS", 10)
    monkeypatch.setattr("closedloop.fitting.closed_loop._SHORT", 6000)
    monkeypatch.setattr("closedloop.fitting.closed_loop._LONG", 20_000)
    monkeypatch.setattr("closedloop.fitting.assessment.SEEDS", 1)
