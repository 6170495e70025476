"""Exports a run as MAT, level 5.

It holds the G4 Conductor's `Log`, `exp_order` and `metadata`, then `trials` and a variable for each
stream that `Log` does not hold.

A target that ends in `.mat` gets them all. Any other becomes a folder with the Conductor's files,
where the labs' processing finds a `Log` in the planned order, beside the one as recorded.
Variables are made one at a time, so that only one is in memory.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import savemat

from rigbus.arena.g4 import log_names
from rigbus.errors import RigbusError
from rigbus.metadata import FIELDS
from rigbus.recording.export import planned_order
from rigbus.recording.export.job import HOST_COMMANDS, ExportJob
from rigbus.recording.export.planned_order import Place
from rigbus.recording.export.tables import Identifiers, as_text
from rigbus.recording.hostlog import FRAMES, HOST
from rigbus.recording.reader import Run
from rigbus.recording.series import Floats, join
from rigbus.recording.trials import CONDITION_PHASES
from rigbus.service_names import ARENA
from rigbus.words import counted

_FINAL = "G4_TDMS_Logs_Final.mat"
_RECORDED = "G4_TDMS_Logs_Recorded.mat"
_OTHERS = "streams.mat"
_LARGEST_BYTES = 2**31
_DISPLAY_COMMANDS = {"shown": log_names.START, "ended": log_names.STOP}

_Signal = tuple[str, Floats, Floats]
"""A channel's name, times in microseconds, and values."""


def write(job: ExportJob, target: Path) -> None:
    one_file = target.suffix.lower() == ".mat"
    if not one_file:
        target.mkdir()
    for file_name, name, value in _variables(job, for_processing=not one_file):
        if _size(value) >= _LARGEST_BYTES:
            raise RigbusError(f"'{name}' is past the 2 GB that a MAT file allows; use --to nwb")
        path = target if one_file else target / file_name
        path.touch()
        with path.open("r+b") as file:
            file.seek(0, 2)  # At the end of a file that has begun, savemat adds to it.
            savemat(file, {name: value}, long_field_names=True, oned_as="column")
        del value


def _variables(job: ExportJob, *, for_processing: bool) -> Iterator[tuple[str, str, Any]]:
    """Each variable with its name, after the name of its file in a folder."""
    places = planned_order.places_of(job.run) if for_processing else []
    inputs = _matching(job, rf"{HOST}/ADC\d+") or _matching(job, ".*/analog")[:1]
    outputs, frames = _matching(job, rf"{HOST}/AO\d+"), _matching(job, f"{HOST}/{FRAMES}")
    log = _recorded_log(job, inputs, outputs, frames)
    if not log["ADC"]["Volts"].size and ARENA in job.run.store.tally.stretches:
        job.notes.append("Log.ADC is empty: the arena's inputs were neither logged nor streamed")
    has_two_logs = for_processing and job.run.host.exist
    yield _RECORDED if has_two_logs else _FINAL, "Log", log
    if has_two_logs and not places:
        yield _FINAL, "Log", _with_one_stop(log)
    del log
    if places:
        yield _FINAL, "Log", _planned_log(job, places, inputs, outputs, frames)
    yield "exp_order.mat", "exp_order", _order(job.run)
    yield _OTHERS, "trials", _struct(job.trials())
    names = Identifiers("Log", "exp_order", "metadata", "trials")
    for stream in job.tabled:
        if stream != HOST_COMMANDS:
            yield _OTHERS, names(stream), _struct(job.table(stream))
    for stream in job.sampled:
        if stream not in (*inputs, *outputs, *frames):
            yield _OTHERS, names(stream), _samples(job, stream)
    yield "metadata.mat", "metadata", _metadata(job, for_processing, bool(places))


def _matching(job: ExportJob, pattern: str) -> list[str]:
    return [stream for stream in job.sampled if re.fullmatch(pattern, stream)]


def _recorded_log(
    job: ExportJob, inputs: list[str], outputs: list[str], frames: list[str]
) -> dict[str, Any]:
    adc, ao, positions = (_rows(_signals(job, streams)) for streams in (inputs, outputs, frames))
    commands = job.run.host.commands() or [
        {"time_s": event["time_s"], "name": _DISPLAY_COMMANDS[event["event"]], "data": ""}
        for event in job.run.events("*/display")
        if event.get("event") in _DISPLAY_COMMANDS
    ]
    return _log(adc, ao, positions["Time"], positions["Volts"], commands)


def _with_one_stop(log: Mapping[str, Any]) -> dict[str, Any]:
    """The processing fails on a stop before the last start, and on more than one after it."""
    names = log["Commands"]["Name"][0]
    keep = np.array([name.lower() != log_names.STOP.lower() for name in names], bool)
    stops = np.flatnonzero(~keep)
    if len(stops) and not any(map(log_names.is_start, names[stops[-1] :])):
        keep[stops[-1]] = True
    return {**log, "Commands": {key: row[:, keep] for key, row in log["Commands"].items()}}


def _planned_log(
    job: ExportJob,
    places: Sequence[Place],
    inputs: list[str],
    outputs: list[str],
    frames: list[str],
) -> dict[str, Any]:
    conditions = [place for place in places if place.is_condition]
    if empty := sum(not place.trial for place in conditions):
        job.notes.append(
            f"{_FINAL} has NaN for {empty} of {counted(len(conditions), 'trial')}, "
            "for want of a good "
            f"attempt in the Host's log; {_RECORDED} has every attempt"
        )
    adc, ao = (_rows(_signals(job, streams, places)) for streams in (inputs, outputs))
    shown = join([piece for stream in frames for piece in job.pieces(stream)])
    time_s, positions = planned_order.arrange_frames(places, shown.time_s, shown["frame"])
    commands = planned_order.commands_of(places, bool(job.run.manifest.options.get("combined")))
    return _log(adc, ao, time_s[None] * 1e6, positions[None], commands) | {
        "Trials": {
            "Number": np.array([[place.trial for place in places]], float),
            "Time": np.array([[place.start_s * 1e6 for place in places]]),
            "Shift": np.array([[place.shift_s * 1e6 for place in places]]),
        }
    }


def _log(
    adc: Mapping[str, Any],
    ao: Mapping[str, Any],
    frames_us: Floats,
    positions: Floats,
    commands: Sequence[Mapping[str, Any]],
) -> dict[str, Any]:
    return {
        "ADC": adc,
        "AO": ao,
        "Frames": {"Time": frames_us, "Position": positions},
        "Commands": {
            "Time": np.array([[command["time_s"] * 1e6 for command in commands]]),
            "Name": _cell(command["name"] for command in commands).T,
            "Data": _cell(command["data"] for command in commands).T,
        },
    }


def _signals(job: ExportJob, streams: Sequence[str], places: Sequence[Place] = ()) -> list[_Signal]:
    """Read some streams as one signal a channel. Those sampled together share their times."""
    signals: list[_Signal] = []
    for stream in streams:
        series = join(list(job.pieces(stream)))
        if places:
            series = planned_order.arrange_analog(places, series)
        time_us = np.multiply(series.time_s, 1e6, out=series.time_s)
        if signals and np.array_equal(time_us, signals[0][1]):
            time_us = signals[0][1]
        signals += [(name, time_us, series[name]) for name in series.channels]
    return signals


def _rows(signals: list[_Signal]) -> dict[str, Any]:
    """A row for each channel, with NaN after its end. Empties `signals` as it goes."""
    shape = len(signals), max((len(time_us) for _, time_us, _ in signals), default=0)
    names = _cell(name for name, _, _ in signals).T
    shared = bool(signals) and all(time_us is signals[0][1] for _, time_us, _ in signals)
    times = np.broadcast_to(signals[0][1], shape) if shared else np.empty(shape)
    volts = np.empty(shape)
    for row in range(len(signals)):
        _, time_us, values = signals.pop(0)
        for rows, column in [(volts, values)] + ([] if shared else [(times, time_us)]):
            rows[row, : len(column)], rows[row, len(column) :] = column, np.nan
    return {"Time": times, "Volts": volts, "Channels": names}


def _samples(job: ExportJob, stream: str) -> dict[str, Any]:
    series = join(list(job.pieces(stream)))
    return {
        "time_s": series.time_s,
        "values": series.values,
        "channels": _cell(series.channels).T,
        "unit": ", ".join(map(series.unit_of, series.channels)) if series.units else series.unit,
        "rate_hz": series.rate_hz or np.nan,
    }


def _order(run: Run) -> Floats:
    """Condition numbers, a row for each repetition: as planned, or else as first played."""
    numbers = {name: number for number, name in enumerate(run.conditions, 1)}
    plan = run.manifest.plan if run.manifest.plan_is_fixed else None
    rows: dict[int, list[int]] = {}
    for trial in plan or [vars(trial) for trial in run.trials if trial.attempt <= 1]:
        if trial["phase"] in CONDITION_PHASES:
            rows.setdefault(trial["repetition"], []).append(numbers[trial["condition"]])
    order = np.full((len(rows), max(map(len, rows.values()), default=0)), np.nan)
    for place, (_, row) in enumerate(sorted(rows.items())):
        order[place, : len(row)] = row
    return order


def _metadata(job: ExportJob, for_processing: bool, repeats_are_in_place: bool) -> dict[str, Any]:
    run = job.run
    numbers = {name: number for number, name in enumerate(run.conditions, 1)}
    owed: set[tuple[int | None, str, int]] = set()
    reruns = []
    for trial in run.trials:
        turn = trial.step, trial.condition, trial.repetition
        if turn in owed and trial.outcome != "interrupted":
            reruns.append([numbers[trial.condition], trial.repetition])
            owed.remove(turn)
        if trial.outcome == "bad" and trial.phase in CONDITION_PHASES:
            owed.add(turn)
    protocol = next((i["origin"] for i in run.manifest.inputs if i["role"] == "protocol"), "")
    pairs = np.array(reruns, float).reshape(-1, 2)
    # The processing takes a listed repeat from the wrong start, and gives it to the wrong trial.
    cells = np.empty((1, 0 if repeats_are_in_place else len(pairs)), object)
    for column in range(cells.size):
        cells[0, column] = pairs[[column]]
    facts = {n: v if isinstance(v, bool | float) else as_text(v) for n, v in job.facts().items()}
    return _struct(
        dict.fromkeys([*FIELDS, "processing_file", "plotting_file"], "")
        | facts
        | {"convert_tdms": 1.0, "do_processing": 0.0, "do_plotting": 0.0}
        | {"run_protocol_file": protocol, "fly_results_folder": str(run.folder.absolute())}
        | {"trials_rerun": cells if for_processing else pairs, "trials_repeated": pairs}
        | {"conditions": list(numbers)}
    )


def _struct(fields: Mapping[str, Any]) -> dict[str, Any]:
    names = Identifiers()
    return {names(name): _for_matlab(value) for name, value in fields.items()}


def _for_matlab(value: Any) -> Any:
    """Convert a value to the type that suits MATLAB.

    Integers become doubles where that is exact, since MATLAB's integer arithmetic rounds.
    """
    if isinstance(value, list):
        return _cell(value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "i":
        return value.astype(float) if np.abs(value).max(initial=0) <= 2**53 else value
    return value


def _cell(texts: Iterable[str]) -> NDArray[np.object_]:
    return np.array(list(texts), object).reshape(-1, 1)


def _size(value: Any) -> int:
    return sum(map(_size, value.values())) if isinstance(value, dict) else np.asarray(value).nbytes
