"""The one file that a probe leaves: its findings, the raw bytes and a sample log, as a ZIP."""

import io
import json
import platform
import zipfile
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from rigbus.arena.geometry import Arena
from rigbus.errors import InputError
from rigbus.files import replace_file
from rigbus.probe.session import ProbeSession
from rigbus.version import RELEASE

FORMAT = 1
_SUMMARY = "probe.json"


@dataclass(frozen=True)
class ProbedArena:
    """What it takes to simulate a controller that was probed."""

    arena: Arena
    sim_options: dict[str, Any]
    ai_rate_hz: int | None


def write_archive(path: Path, session: ProbeSession) -> None:
    summary = {
        "format": FORMAT,
        "rigbus": RELEASE,
        "platform": platform.platform(),
        "time": datetime.now().astimezone().isoformat(timespec="seconds"),
        "arena": session.settings.get("arena"),
        "findings": [asdict(finding) for finding in session.findings],
        "controller": session.controller_keys,
        "sim": session.sim_options,
        "safe": session.is_safe,
    }
    lines = (f"{time_s:.6f} {way} {data.hex()}\n" for time_s, way, data in session.traffic)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_SUMMARY, json.dumps(summary, indent=1))
        archive.writestr("traffic.txt", "".join(lines))
        for name, data in session.log_files.items():
            archive.writestr(f"log/{name}", data)
    replace_file(path, content.getvalue(), durable=True)


def read_archive(path: Path) -> ProbedArena:
    try:
        with zipfile.ZipFile(path) as archive:
            summary = json.loads(archive.read(_SUMMARY))
        if summary["format"] > FORMAT:
            raise InputError(f"{path} is from a later rigbus; update this one")
        if summary["arena"] is None:
            raise InputError(f"{path} is a DAQ's; copy the `sim` of its {_SUMMARY} to the rig file")
        rate_hz = dict(summary["controller"]).get("ai_rate_hz")
        return ProbedArena(Arena(**summary["arena"]), dict(summary["sim"]), rate_hz)
    except (OSError, zipfile.BadZipFile, ValueError, LookupError, TypeError) as fault:
        raise InputError(
            f"{path} cannot be read as a probe's file ({fault}); name one from `rigbus probe`"
        ) from None
