"""One host's supervisord: its configuration, and the few things that are asked of it."""

import configparser
import contextlib
import http.client
import os
import re
import secrets
import shlex
import subprocess
import sys
import time
import xmlrpc.client
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

from rigbus.errors import NoAnswerError
from rigbus.files import read_file, replace_file
from rigbus.rig.programs import Program
from rigbus.service_names import CONSOLE, DIRECTORY, KEEPER, LOGGER, SCHEDULER, SIMULATORS

if TYPE_CHECKING:
    import psutil

# The scheduler stops the run while all else is still there. Devices then go safe, and the logger
# is the last that holds data. The directory outlasts it only to be told so.
_PRIORITY = {DIRECTORY: 1, LOGGER: 2, KEEPER: 3, SIMULATORS: 4, CONSOLE: 6, SCHEDULER: 7}
_DEVICE_PRIORITY = 5
_STOP_S = {SCHEDULER: 60, LOGGER: 10}
_DEVICE_STOP_S = 4
_LOG_TAIL_BYTES = 1 << 16


class Supervisor:
    """Starts, configures and asks the supervisord of one host's state folder."""

    def __init__(self, state: Path | str, timeout_s: float = 10.0) -> None:
        self.state = Path(state)
        self._timeout_s = timeout_s
        self._config = self.state / "supervisord.conf"
        module = "rigbus.windows" if sys.platform == "win32" else "supervisor"
        self._command = [
            sys.executable,
            "-P",
            "-m",
            f"{module}.supervisord",
            "-c",
            str(self._config),
        ]

    def launch(self, programs: Sequence[Program], port: int) -> "subprocess.Popen[bytes]":
        """Start supervisord, apart from this process and its terminal."""
        (self.state / "logs").mkdir(exist_ok=True)
        self._configure(programs, str(port), secrets.token_hex(24))
        return subprocess.Popen(
            self._command,
            env=self._environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            # On a full disk it complains here that it cannot log, and dies if that fails too.
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )

    def complaint(self) -> str:
        """Why supervisord ends as soon as it is launched, found by launching it once more."""
        try:
            done = subprocess.run(
                self._command, env=self._environment(), capture_output=True, timeout=self._timeout_s
            )
        except subprocess.TimeoutExpired:
            return "it gives no reason"
        return done.stderr.decode(errors="replace").strip()

    def condition(self) -> str | None:
        """Supervisord's state: RUNNING or SHUTDOWN, or None if it is not there.

        Asking also wakes it. Left alone, it takes up to a second to notice a child that has died.
        """
        try:
            return str(self._ask("getState")["statename"])
        except NoAnswerError:
            return None
        except xmlrpc.client.Fault:
            return "SHUTDOWN"

    def processes(self) -> dict[str, int]:
        """Each program's process id, or 0 if it has none at the moment."""
        with contextlib.suppress(xmlrpc.client.Fault):
            return {info["name"]: info["pid"] for info in self._ask("getAllProcessInfo")}
        return {}

    def process(self) -> "psutil.Process | None":
        """Supervisord's process, even if it does not answer."""
        import psutil

        with contextlib.suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int((self.state / "supervisord.pid").read_text()))
            if str(self._config) in process.cmdline():
                return process
        return None

    def last_ending(self, name: str) -> str:
        """How a program last ended. Only the log still knows, once it has been started again."""
        endings = []
        with contextlib.suppress(OSError), (self.state / "logs/supervisord.log").open("rb") as log:
            log.seek(max(log.seek(0, 2) - _LOG_TAIL_BYTES, 0))
            line = rf"(?:exited|stopped): {re.escape(name)} \((exit status -?\d+|termin[\w ]*\w)"
            endings = re.findall(line, log.read().decode(errors="replace"))
        return endings[-1] if endings else "exit status unknown"

    def apply(self, programs: Sequence[Program]) -> None:
        """Make these the programs that run, leaving alone those that have not changed."""
        self._configure(programs, *self._credentials())
        added, changed, removed = self._ask("reloadConfig")[0]
        self._stop([*changed, *removed])
        for name in [*changed, *removed]:
            self._ask("removeProcessGroup", name)
        for name in [*changed, *added]:
            self._ask("addProcessGroup", name)
        self.condition()

    def restart(self, name: str) -> None:
        """Ask the process to end. It is started again like any other that ends."""
        with contextlib.suppress(xmlrpc.client.Fault):
            self._ask("signalProcess", name, "TERM")

    def shut_down(self) -> bool:
        """Ask supervisord to end its programs and itself, and return whether it answered."""
        try:
            with contextlib.suppress(xmlrpc.client.Fault):  # it is doing so already
                self._ask("shutdown")
        except NoAnswerError:
            return False
        return True

    def _stop(self, names: Iterable[str]) -> None:
        names = list(names)
        for name in names:
            with contextlib.suppress(xmlrpc.client.Fault):  # it was not running
                self._ask("stopProcess", name, False)
        while any(self.processes().get(name) for name in names):
            time.sleep(0.02)

    def _environment(self) -> dict[str, str]:
        state = self.state.as_posix()
        launch = [sys.executable, "-P", "-u", "-m", "rigbus.rig.launch", state]
        return os.environ | {
            "RIGBUS_SITE": state,
            "RIGBUS_ESCAPED_SITE": state.replace("%", "%%"),  # a log's path is expanded twice
            "RIGBUS_LAUNCH": shlex.join(launch),
            "PYTHONIOENCODING": "utf-8:backslashreplace",  # the logs are read as that
        }

    def _configure(self, programs: Sequence[Program], port: str, password: str) -> None:
        text = _template("supervisord.conf").substitute(port=port, password=password)
        for program in programs:
            program.save(self.state / "services" / program.name)
            text += _template("program.conf").substitute(
                name=program.name,
                launch=program.launch,
                priority=_PRIORITY.get(program.kind, _DEVICE_PRIORITY),
                stop_s=_STOP_S.get(program.kind, _DEVICE_STOP_S),
            )
        replace_file(self._config, text.encode())
        self._config.chmod(0o600)

    def program_names(self) -> list[str]:
        """The programs that it was last told to run. It is not asked."""
        with contextlib.suppress(OSError):
            return re.findall(r"^\[program:(.+)\]", read_file(self._config).decode(), re.MULTILINE)
        return []

    def _credentials(self) -> tuple[str, str]:
        config = configparser.ConfigParser(interpolation=None)
        config.read_string(read_file(self._config).decode())
        server = config["inet_http_server"]
        return server["port"].rpartition(":")[2], server["password"]

    def _ask(self, method: str, *arguments: object) -> Any:
        try:
            port, password = self._credentials()
            url = f"http://rigbus:{password}@127.0.0.1:{port}/RPC2"
            with xmlrpc.client.ServerProxy(url, transport=_Transport(self._timeout_s)) as proxy:
                return getattr(proxy.supervisor, method)(*arguments)
        except (OSError, KeyError, http.client.HTTPException, xmlrpc.client.ProtocolError) as error:
            raise NoAnswerError(f"supervisord does not answer; see {self.state}/logs") from error


class _Transport(xmlrpc.client.Transport):
    """An XML-RPC transport with a time-out."""

    def __init__(self, timeout_s: float) -> None:
        super().__init__()
        self._timeout_s = timeout_s

    def make_connection(self, host: Any) -> http.client.HTTPConnection:
        connection = super().make_connection(host)
        connection.timeout = self._timeout_s
        return connection


def _template(name: str) -> Template:
    return Template(resources.files("rigbus.deploy").joinpath(name).read_text(encoding="utf-8"))
