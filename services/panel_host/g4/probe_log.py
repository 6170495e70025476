"""What a probe makes of the sample log that it had a G4 Host write."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile

from rigbus.probe.session import ProbeSession
from rigbus.recording.tdms import UnreadableLogError, read_commands

MARKERS = ((2, 1111), (3, 2222))
"""The class and the value of each."""
FIRST_FRAME = 7

_SIGNAL = re.compile(r"ADC\d|AO\d|Frame|MOSI")


def examine_log(session: ProbeSession, logs: Path, *, has_markers: bool) -> None:
    paths = sorted(path for path in logs.rglob("*") if path.is_file())
    if not paths:
        text = (
            "it wrote none in the folder that it was given, so runs would have none either; "
            "run rigbus on the Host's computer"
        )
        session.note("Log", text, "skipped")
        return
    session.log_files |= {path.relative_to(logs).as_posix(): path.read_bytes() for path in paths}
    files = {path: _channels(session, path) for path in paths if path.suffix == ".tdms"}

    def first_channel(*words: str) -> Any:
        named = (path for path in files if all(word in path.name for word in words))
        return next((data for path in named for data in files[path].values() if len(data)), None)

    if (times_us := first_channel("ADC", "Time")) is not None and np.ptp(times_us) > 0:
        rate_hz = round(1e6 * (len(times_us) - 1) / float(np.ptp(times_us)))
        session.note("The log's rate", f"{rate_hz} samples a second")
        session.controller_keys["ai_rate_hz"] = max(rate_hz, 1)
    if (positions := first_channel("Frame", "Position")) is not None:
        is_heeded = session.sim_options["position_in_any_mode"] = int(positions[0]) == FIRST_FRAME
        text = f"asked for frame {FIRST_FRAME}, it began at {positions[0]}"
        text += "" if is_heeded else ", so `frame_index` acts only in mode 3"
        session.compare("A first frame in mode 2", text, as_assumed=not is_heeded)
    else:
        session.note("A first frame in mode 2", "the log has no frames", "skipped")
    others = {path: found for path, found in files.items() if not _SIGNAL.search(path.name)}
    _examine_commands(session, others, has_markers=has_markers)


def _channels(session: ProbeSession, path: Path) -> dict[str, Any]:
    try:
        channels = [
            channel for group in TdmsFile.read(path).groups() for channel in group.channels()
        ]
    except Exception as error:  # Damage surfaces as any of a dozen types.
        session.note(f"Log file {path.name}", f"cannot be read ({error}); report this", "mend")
        return {}
    listed = (f"{each.group_name}/{each.name} {each.dtype} x {len(each)}" for each in channels)
    session.note(f"Log file {path.name}", ", ".join(listed))
    return {channel.name.lower(): channel[:] for channel in channels}


def _examine_commands(
    session: ProbeSession, files: dict[Path, dict[str, Any]], *, has_markers: bool
) -> None:
    def note_fault(fault: object) -> None:
        session.note("The log's commands", f"{fault}; report this", "mend")

    try:
        commands = read_commands(files, note_fault)
    except UnreadableLogError as error:
        note_fault(error)
        return
    channels = max(files.values(), key=len)
    layouts = {len(commands): "every_row", 0: "empty"}
    classes = channels.get("class")
    session.sim_options |= {
        "log_class": "absent" if classes is None else layouts.get(len(classes), "markers"),
        "log_sync": "sync" in channels,
    }
    if has_markers:
        found = {command.marker for command in commands} & {value for _, value in MARKERS}
        text = f"{len(found)} of {len(MARKERS)} read back"
        session.compare("Markers in the log", text, as_assumed=len(found) == len(MARKERS))
