"""Fixtures that make runs stop at chosen points."""

import pytest
from mmmc_rs.fit.mcmc import rounds


@pytest.fixture
def interrupt_at(monkeypatch):
    """Makes every round one draw long, and the next run stop once it has that many iterations."""
    monkeypatch.setattr(rounds, "ROUND_SECONDS", 0)
    monkeypatch.setattr(rounds, "_SHARE_OF_RUN", 0)
    monkeypatch.setattr(rounds, "_FIRST_ROUND", 1)
    advance, stops = rounds.Rounds.advance, []

    def stopping(self, run):
        if stops and run.iterations >= stops[0]:
            stops.pop()
            raise KeyboardInterrupt
        advance(self, run)

    monkeypatch.setattr(rounds.Rounds, "advance", stopping)
    return stops.append
