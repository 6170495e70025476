"""How long a run that has ended waits for a logger that is away."""

from types import SimpleNamespace

import pytest

from rigbus.services.scheduler import logger_link


@pytest.mark.parametrize(("programs", "waited_s"), [(["logger"], 301), ([], 31)])
def test_a_logger_on_this_computer_gets_as_long_as_any_start(monkeypatch, programs, waited_s):
    clock = SimpleNamespace(now_s=0, monotonic=lambda: clock.now_s)

    def until(condition):
        while not condition():
            clock.now_s += 1

    monkeypatch.setattr(logger_link, "time", clock)
    monkeypatch.setattr(logger_link.Supervisor, "program_names", lambda _: programs)
    bus = SimpleNamespace(cards={}, site=SimpleNamespace(state="state"))
    link = logger_link.LoggerLink(SimpleNamespace(bus=bus, until=until), None)
    assert (link.close(), clock.now_s) == ("the logger does not answer", waited_s)
