"""The G4 Host's own log: one for each block, collected into the run's folder.

The Host cannot be asked whether it is logging, so a note of that outlasts this process. A log's
folder is moved only once the Host has confirmed its end. Until then it is copied, and copied
again later.
"""

import json
import shutil
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from rigbus.arena.g4 import wire
from rigbus.arena.g4.host_paths import LOGS
from rigbus.arena.wire import WireRequest
from rigbus.device import Link, RunInfo
from rigbus.errors import RigbusError
from rigbus.files import replace_file

from ..connection import Connection

START_WAIT_S = 10.0
STOP_WAIT_S = 30.0
LAST_STOP_WAIT_S = 60.0
SLOW_STOP_S = 5.0
START_SPACING_S = 1.0
"""The Host names a log's folder after the second in which it starts."""


@dataclass
class _Note:
    """The saved state of the Host's log, from which a restarted driver goes on."""

    version: int = 1
    maybe_open: bool = False
    block: int = 0
    started_ns: int = 0


class HostLog:
    """Starts and stops the Host's log for each block, and collects its files."""

    def __init__(self, service: Link, connection: Connection, folder: Path, run: RunInfo) -> None:
        self._service = service
        self._connection = connection
        self._folder = folder
        self._run = run
        self._note_path = service.folder / "host-log.json"
        self._note = _read_note(self._note_path)
        self.is_open = False
        self._has_logged = False

    def start(self, block: int) -> None:
        """Start the log of a block. Raises RigbusError if the Host fails twice."""
        for is_last_try in (False, True):
            if self._note.maybe_open:
                self._ask_to_stop(STOP_WAIT_S)
            self._collect_or_warn()
            if not (fault := self._ask_to_start(block)):
                self.is_open = self._has_logged = True
                return
            if not is_last_try:
                self._service.log("WARNING", f"the G4 Host's log did not start ({fault}); retrying")
        raise RigbusError(
            f"the G4 Host failed twice to start its log ({fault}); "
            f"restart the Host, and check that it can write to {self._folder}"
        )

    def stop(self, wait_s: float | None = None) -> None:
        """Stop the log. After a failure, the Host is asked again before the next log starts."""
        if not self._note.maybe_open:
            return
        began = time.perf_counter()
        fault = self._ask_to_stop(wait_s or STOP_WAIT_S)
        if fault and self._has_logged:
            self._service.log(
                "WARNING", f"the G4 Host's log did not stop ({fault}); its files are kept"
            )
        elif not fault and (took_s := time.perf_counter() - began) > SLOW_STOP_S:
            self._service.log("WARNING", f"the G4 Host took {took_s:.1f} s to stop its log")
        self._collect_or_warn()

    def finish(self) -> None:
        """Collect what is left. The experiment folder goes only if it holds no log."""
        self.stop(LAST_STOP_WAIT_S)
        self._collect_or_warn()
        if self._logs():
            self._service.log(
                "WARNING",
                "the run's copy of the G4 Host's last log may be incomplete; "
                f"the original stays in {self._folder / LOGS}",
            )
            return
        shutil.rmtree(self._folder, ignore_errors=True)
        if self._has_logged and not (self._run.folder / "tdms").exists():
            self._service.log(
                "WARNING",
                f"the G4 Host wrote no log in {self._folder / LOGS}; "
                "the panel host must run on the Host's computer",
            )

    def collect(self) -> None:
        collected = self._run.folder / "tdms"
        for log in self._logs():
            collected.mkdir(exist_ok=True)  # The run's folder may have been moved away.
            copies = (old for old in collected.iterdir() if old.name.partition("_")[2] == log.name)
            copy = next(copies, collected / f"{self._note.block:03}_{log.name}")
            if self._note.maybe_open or copy.exists():
                shutil.copytree(log, copy, dirs_exist_ok=True)
                if not self._note.maybe_open:
                    shutil.rmtree(log)
            else:
                shutil.move(log, copy)

    def _collect_or_warn(self) -> None:
        try:
            self.collect()
        except OSError as error:
            self._service.log(
                "WARNING",
                f"could not collect the G4 Host's log ({error}); it stays in {self._folder / LOGS}",
            )

    def _logs(self) -> list[Path]:
        return sorted(path for path in (self._folder / LOGS).glob("*") if path.is_dir())

    def _ask_to_start(self, block: int) -> str | None:
        spacing_s = START_SPACING_S / self._run.speed
        since_s = (self._service.now_ns() - self._note.started_ns) / 1e9
        time.sleep(min(max(spacing_s - since_s, 0), spacing_s))
        self._note.maybe_open, self._note.block = True, block
        self._save_note()
        fault = self._fault_of(wire.START_LOG(), START_WAIT_S)
        self._note.started_ns = self._service.now_ns()
        self._save_note()
        return fault

    def _ask_to_stop(self, wait_s: float) -> str | None:
        self.is_open = False
        if not (fault := self._fault_of(wire.STOP_LOG(), wait_s)):
            self._note.maybe_open = False
            self._save_note()
        return fault

    def _fault_of(self, request: WireRequest, wait_s: float) -> str | None:
        reply = self._connection.exchange(request, wait_s).reply
        if reply is None:
            return f"no answer within {wait_s:g} s"
        return (reply.text or "it refused") if reply.status else None

    def _save_note(self) -> None:
        try:
            replace_file(self._note_path, json.dumps(asdict(self._note)).encode())
        except OSError as error:  # a full disk must not keep the log from being closed
            self._service.log("DEBUG", f"could not note the state of the Host's log: {error}")


def _read_note(path: Path) -> _Note:
    try:
        return _Note(**json.loads(path.read_bytes()))
    except FileNotFoundError:
        return _Note()
    except (OSError, ValueError, TypeError):
        return _Note(maybe_open=True)
