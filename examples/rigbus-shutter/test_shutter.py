import pytest
from rigbus_shutter import Shutter

from rigbus import InputError
from rigbus.testing import Bench


def test_it_starts_shut_opens_and_is_shut_by_stop():
    with Bench(Shutter, {"port": "COM4"}) as bench:
        bench.call("open", percent=40)
        bench.make_safe()
        bench.wait_for(lambda: bench.simulator.received == b"SHUT\rOPEN 40\rSHUT\r")
        assert bench.events("position") == [{"percent": 40}]


def test_it_cannot_open_further_than_fully():
    with Bench(Shutter, {"port": "COM4"}) as bench, pytest.raises(InputError, match="at most 100"):
        bench.call("open", percent=101)
