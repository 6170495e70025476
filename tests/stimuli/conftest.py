import pytest
from typer.testing import CliRunner

from rigbus.cli import build_app


@pytest.fixture
def rigbus(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, within this process, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        result = CliRunner().invoke(build_app(), line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    return run
