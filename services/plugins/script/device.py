"""A user's script. Each call is a process of its own, which Stop can end at any point."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO, Any, cast

from rigbus.bus.description import command
from rigbus.device import Device, RunInfo
from rigbus.errors import CommandError

_M_FUNCTION_WITH_ARGUMENT = re.compile(r"(\s*(%.*)?\n)*+\s*function\b[^(\n]*\(\s*[\w~]")
_M_CATCH = "catch failure, disp(strrep(failure.message, char(10), ' ')); exit(1); end"


class Script(Device):
    """A Python or MATLAB script."""

    has_outputs = False  # what it drives is not known, so Stop cannot call that safe

    def __init__(
        self, file: str, path: str, matlab: str | None = None, octave: str | None = None
    ) -> None:
        self._copy = self.service.file(file)
        self._path = Path(path)
        self._interpreter: list[str] = []
        if matlab:
            self._interpreter = [matlab, "-batch"]
        elif octave:
            self._interpreter = [octave, "--no-gui", "--no-history", "--quiet", "--eval"]
        self._folder = self.service.folder
        self._stop_pipe: IO[str] | None = None

    @command
    def run(self, /, **params: Any) -> Any:
        """Run the script to its end."""
        if self._interpreter:
            self._supervise([*self._interpreter, self._m_statement()], params)
            return None
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            result = Path(scratch, "result.json")
            self._supervise(_python("python_runner", self._copy, self._path, result), params)
            return json.loads(result.read_bytes()) if result.exists() else None

    def begin_run(self, run: RunInfo) -> None:
        self._folder = run.folder

    def end_run(self, run: RunInfo) -> None:
        self._folder = self.service.folder

    def make_safe(self) -> None:
        if stop_pipe := self._stop_pipe:
            stop_pipe.close()

    def _m_statement(self) -> str:
        source = self._copy.read_text(encoding="utf-8-sig", errors="replace")
        call = self._copy.stem
        if _M_FUNCTION_WITH_ARGUMENT.match(source):
            call += "(jsondecode(getenv('RIGBUS_PARAMS')))"
        # The copy goes first on the path: it is the version that the recording holds.
        folders = [folder for folder in (self._copy.parent, self._path.parent) if folder.is_dir()]
        quoted = ", ".join("'{}'".format(str(folder).replace("'", "''")) for folder in folders)
        return f"addpath({quoted}); try, {call}; {_M_CATCH}"

    def _supervise(self, program: list[str], params: dict[str, Any]) -> None:
        """Run a program under `kill_with_parent`, and log its output, which ends with any error."""
        last_line = ""
        with subprocess.Popen(
            _python("kill_with_parent", *program),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            cwd=self._folder,
            env=self._environment(params),
            start_new_session=True,  # the wrapper must survive a kill of this process's group
        ) as wrapper:
            self._stop_pipe = stop_pipe = cast(IO[str], wrapper.stdin)
            for line in filter(None, map(str.rstrip, wrapper.stdout or ())):
                self.service.log("INFO", line)
                last_line = line
            status = wrapper.wait()
            stopped = stop_pipe.closed
        if status and stopped:
            raise CommandError(f"{self._path.name} was stopped")
        if status:
            reason = last_line or f"exit status {status}"
            raise CommandError(f"{self._path.name} failed: {reason}")

    def _environment(self, params: dict[str, Any]) -> dict[str, str]:
        return {
            **os.environ,
            "RIGBUS_PARAMS": json.dumps(params, default=repr),
            "RIGBUS_SIMULATED": "1" if self.service.simulated else "0",
            "RIGBUS_SAVE_DIR": str(self._folder),
            "PYTHONIOENCODING": "utf-8",
            "PYTHONUNBUFFERED": "1",
        }


def _python(module: str, *arguments: object) -> list[str]:
    # It is run by path, because `-m` would import this package and the bus at every call.
    file = Path(__file__).with_name(f"{module}.py")
    return [sys.executable, "-P", str(file), *map(str, arguments)]
