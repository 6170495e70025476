import contextlib

import pytest

from rigbus.files import key_of
from rigbus.services.panel_host.device import PanelHost
from rigbus.testing import Bench
from support.g6 import happened


@pytest.fixture(params=["127.0.0.1", "0.0.0.0"], ids=["tcp", "serial"])
def host(request):
    return request.param


@pytest.fixture
def g6():
    """Opens a simulated G6 arena, and fails the test if that ever showed the error glyph."""
    with contextlib.ExitStack() as stack:
        benches = []

        def open_arena(host="127.0.0.1", installed=None, **settings):
            arena = {"generation": "G6", "rows": 2, "columns": 10, "columns_installed": installed}
            bench = Bench(PanelHost, {"arena": arena, "host": host, **settings})
            benches.append(stack.enter_context(bench))
            return bench

        yield open_arena
    assert not [seen for bench in benches for seen in happened(bench.simulator, "glyph")]


@pytest.fixture
def setup_of(tmp_path):
    """Makes an arena's setup from names and contents. None is a pattern without a file."""

    def setup_of(bench, patterns):
        entries = []
        for number, (name, data) in enumerate(patterns.items(), 1):
            key = data and key_of(name, data)
            if key:
                bench.files[key] = tmp_path / key[:64]
                bench.files[key].write_bytes(data)
            entries.append({"id": number, "name": name, "file": key})
        return {"patterns": entries}

    return setup_of
