"""Past runs, as far as this computer can read them: their list, reports and exports."""

import contextlib
import secrets
import shutil
import threading
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rigbus.errors import InputError
from rigbus.recording.amendments import read_amended
from rigbus.recording.manifest import MANIFEST
from rigbus.status import LastRun, RunStatus, Status

from .downloads import DOWNLOADS
from .job_runner import JobRunner
from .live_feed import LiveFeed

_WORK_S = 3600.0
_KEPT_DOWNLOADS = 5
_KEPT_STRAYS = 200


class PastRuns:
    """Lists, reports on and exports past runs. They are known by id, so no request names a path."""

    def __init__(self, feed: LiveFeed, folder: Path) -> None:
        self._feed = feed
        self._strays_file, self._downloads = folder / "runs.txt", folder / "downloads"
        self._folders: dict[str, Path] = {}
        self._exporting: dict[str, dict[str, Any]] = {}
        self._lock = threading.Lock()
        shutil.rmtree(self._downloads, ignore_errors=True)
        feed.post("exports", [])
        feed.post("downloads", map(asdict, DOWNLOADS))

    def note(self, status: Status) -> None:
        """Remember the runs that the scheduler tells of, which need not be in the data folder."""
        runs: list[LastRun | RunStatus | None] = [status["last_run"], status["run"]]
        for run in filter(None, runs):
            with self._lock, contextlib.suppress(OSError):
                if run["id"] not in self._folders:
                    self._folders[run["id"]] = Path(run["folder"])
                    strays = [*dict.fromkeys([*self._strays(), run["folder"]])][-_KEPT_STRAYS:]
                    self._strays_file.write_text("\n".join(strays), encoding="utf-8")

    def runs(self, data: Path, limit: int) -> list[dict[str, Any]]:
        """List the runs in the data folder and those noted elsewhere, the newest first."""
        found: dict[Path, dict[str, Any]] = {}
        self._add(found, map(Path, self._strays()))
        known = len(found)
        for day in sorted(data.glob("*/"), reverse=True):
            if len(found) - known >= limit:
                break
            self._add(found, [day, *(file.parent for file in day.glob(f"*/*/{MANIFEST}"))])
        return sorted(found.values(), key=lambda run: run["started"], reverse=True)[:limit]

    def folder_of(self, run: str) -> Path | None:
        return self._folders.get(run)

    def summary(self, folder: Path) -> dict[str, Any]:
        summary: dict[str, Any] = _work("summary", "reading the run", {"folder": folder})
        return summary

    def report(self, folder: Path) -> str:
        return str(_work("report", "making the report", {"folder": folder}))

    def export(self, run: str, folder: Path, to: str) -> str:
        """Export a run as one file, and return the name under which `download` has it."""
        self._make_room()
        name = secrets.token_hex(8)
        params = {"folder": folder, "to": to, "out": self._downloads / name, "progress": True}
        try:
            self._show(name, {"run": run, "to": to, "done": 0.0})
            made = _work(
                "export",
                "the export",
                params,
                on_progress=lambda done: self._show(name, {"run": run, "to": to, "done": done}),
            )
        finally:
            self._show(name, None)
        return f"{name}/{made}"

    def download(self, name: str) -> Path:
        for file in self._downloads.glob("*/*"):
            if f"{file.parent.name}/{file.name}" == name and file.is_file():
                return file
        raise InputError("that download is no longer kept; export the run again")

    def _add(self, found: dict[Path, dict[str, Any]], folders: Iterable[Path]) -> None:
        for folder in folders:
            with contextlib.suppress(InputError, OSError):
                manifest, _ = read_amended(folder)
                self._folders[manifest.id] = folder
                shown = ("id", "name", "status", "reason", "started", "simulated", "metadata")
                found[folder] = {key: getattr(manifest, key) for key in shown} | {"folder": folder}

    def _strays(self) -> list[str]:
        try:
            return self._strays_file.read_text(encoding="utf-8").splitlines()
        except (OSError, ValueError):
            return []

    def _show(self, name: str, export: dict[str, Any] | None) -> None:
        with self._lock:
            if export:
                self._exporting[name] = export
            else:
                del self._exporting[name]
            self._feed.post("exports", self._exporting.values())

    def _make_room(self) -> None:
        with self._lock:
            made = [f for f in self._downloads.glob("*/") if f.name not in self._exporting]
            for folder in sorted(made, key=lambda f: f.stat().st_mtime)[:-_KEPT_DOWNLOADS]:
                shutil.rmtree(folder, ignore_errors=True)


def _work(job: str, what: str, params: dict[str, Any], **how: Any) -> Any:
    with JobRunner(yielding=True) as runner:
        return runner.do(f"recording_jobs:{job}", params, what=what, timeout_s=_WORK_S, **how)
