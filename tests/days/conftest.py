import pytest


@pytest.fixture
def rough_search(monkeypatch):
    """For a test that does not judge the tuning or the intervals. Both get much less work."""
    monkeypatch.setattr("closedloop.days.tuning._GENERATIONS", 1)
    monkeypatch.setattr("closedloop.days.tuning._POPULATION", 1)
    monkeypatch.setattr("closedloop.days.comparison._MAP_STEPS", 3)
    monkeypatch.setattr("closedloop.days.dose_curve.PLAUSIBLE_CURVES", 3)
    monkeypatch.setattr("closedloop.days.variation._WINDOWS", 1 << 15)
