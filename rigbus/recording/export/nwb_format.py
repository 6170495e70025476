"""Exports a run as NWB 2: subject, trials, time series, events, stimuli and links to videos."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pynwb import NWBHDF5IO, H5DataIO, NWBFile, TimeSeries
from pynwb.core import DynamicTable, VectorData
from pynwb.epoch import TimeIntervals
from pynwb.file import Subject
from pynwb.image import ImageSeries

from rigbus import version
from rigbus.files import move_file
from rigbus.recording.export import stimuli
from rigbus.recording.export.job import ExportJob
from rigbus.recording.export.tables import Identifiers, Table, as_text, table_of
from rigbus.recording.folder import FILES
from rigbus.recording.hostlog import FRAMES, HOST
from rigbus.recording.series import Series
from rigbus.service_names import ARENA

_ToFill = tuple[dict[str, list[str]], Iterable[Series]]
"""The channels of some empty time series, by their path in the file, and the pieces for them."""

_CHUNK_ROWS = 32_768
_UNITS = {"V": "volts", "": "n.a."}
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}
_AGE = re.compile(r"(\d+)(?:\s*(?:-|–|to)\s*(\d+))?\s*(?:d|days?(?: old)?|dpe)?", re.IGNORECASE)
# A column cannot have the name of one of a table's own attributes.
_RESERVED = (
    *("id", "name", "description", "colnames", "columns", "tags", "timeseries", "fields"),
    *("parent", "children", "namespace", "neurodata_type", "object_id", "modified"),
)
_TRIAL_COLUMNS = {
    "start_time": "When it began, in seconds.",
    "stop_time": "When it ended, in seconds.",
    "number": "From 1, in order of presentation. Every attempt has its own.",
    "step": "Its index in the plan, or NaN.",
    "phase": "pretrial, block, intertrial, posttrial or single.",
    "condition": "The condition's name in the protocol.",
    "condition_number": "From 1, in the protocol's order. NaN outside the conditions.",
    "repetition": "From 1; 0 where repetitions do not apply.",
    "attempt": "From 1.",
    "block": "The number of the block that recorded it.",
    "duration_s": "Its planned length.",
    "outcome": "good, bad, interrupted or running.",
    "reason": "Why it is not good, or could not be judged.",
    "late_ms": "The worst lateness of its cues, in ms. NaN if it was not measured.",
    "length_error_ms": "The worst error in a stimulus's length, in ms. Too short is negative.",
}


def write(job: ExportJob, target: Path) -> None:
    """Write a run as an NWB file: first its structure, then its samples a piece at a time."""
    nwb, names = _session(job), Identifiers()
    if trials := job.trials():
        nwb.trials = _intervals("trials", "Every attempt at every trial.", trials, _TRIAL_COLUMNS)
    _add_stimuli(job, nwb)
    events = nwb.create_processing_module("events", "What each service did or reported.")
    for stream in job.tabled:
        if table := job.table(stream):
            description = f"A row for each record: {stream}."
            columns = _columns(table, {"time_s": "When it happened, in seconds."})
            events.add(DynamicTable(name=names(stream), description=description, columns=columns))
            _add_videos(job, nwb, stream, table, names)
    empty = [*_add_sampled(job, nwb, names), *_add_waveforms(job, nwb, names)]
    with NWBHDF5IO(named := target.with_suffix(".nwb"), "w") as io:  # It warns of other names.
        io.write(nwb)
    move_file(named, target)
    for places, pieces in empty:
        with h5py.File(target, "r+") as file:  # Closing it frees the stream's cache.
            for piece in pieces:
                for place, channels in places.items():
                    _extend(file[place]["timestamps"], piece.time_s)
                    _extend(file[place]["data"], piece.with_channels(channels))


def _add_sampled(job: ExportJob, nwb: NWBFile, names: Identifiers) -> Iterator[_ToFill]:
    """Add each stream of samples as one time series, or as one for each of its units."""
    for stream in job.sampled:
        if first := next(job.run.pieces(stream), None):
            is_stimulus = stream == f"{HOST}/{FRAMES}" or stream.startswith(f"{HOST}/AO")
            by_unit: dict[str, list[str]] = {}
            for channel in job.channels(stream):
                by_unit.setdefault(first.unit_of(channel), []).append(channel)
            places = {}
            for unit, channels in by_unit.items():
                name = names(f"{stream}_{unit or 'unitless'}" if first.units else stream)
                about = f"The samples of {stream}. Columns: {', '.join(channels)}."
                places[_add_series(nwb, name, about, len(channels), unit, is_stimulus)] = channels
            yield places, job.pieces(stream)


def _add_waveforms(job: ExportJob, nwb: NWBFile, names: Identifiers) -> Iterator[_ToFill]:
    played = job.run.played_waveforms()
    for output in played.outputs:
        name = names(f"{output.device}/{output.name}")
        about = f"What '{output.name}' played in each trial, rendered from its parameters."
        place = _add_series(nwb, name, about, 1, output.unit, is_stimulus=True)
        yield (
            {place: [output.name]},
            filter(None, map(partial(played.render, output), job.run.trials)),
        )


def _session(job: ExportJob) -> NWBFile:
    run, facts = job.run, job.facts()
    manifest = run.manifest
    simulated = " Simulated: no animal took part." if manifest.simulated else ""
    marks = f" NOT COMPLETE: {facts['caveats']}." if facts["caveats"] else ""
    started = datetime.fromisoformat(manifest.started)
    zero_ns = run.timebase.origin_ns
    return NWBFile(
        session_description=f"{manifest.name}, {manifest.status}.{simulated}{marks}",
        identifier=manifest.id,
        session_id=manifest.id,
        session_start_time=started,
        timestamps_reference_time=datetime.fromtimestamp(zero_ns / 1e9, UTC)
        if zero_ns
        else started,
        experiment_description=manifest.name,
        experimenter=_text(facts, "experimenter"),
        institution=_text(facts, "institution"),
        lab=_text(facts, "lab"),
        keywords=["behavior", "LED arena"]
        if ARENA in job.run.store.tally.stretches
        else ["behavior"],
        notes=_text(facts, "comments"),
        data_collection=as_text(facts),
        was_generated_by=[["rigbus", version.RELEASE]],
        subject=_subject(facts),
    )


def _subject(facts: Mapping[str, Any]) -> Subject:
    """The run's animal as an NWB subject.

    NWB demands an age and a sex. Unknown, they are 'at least 0 days' and 'U'.
    """
    age = _AGE.fullmatch(_text(facts, "fly_age") or "")
    fields = ("fly_age", "fly_sex", "rearing_protocol", "light_cycle", "experiment_temp")
    noted = "; ".join(f"{name}: {facts[name]}" for name in fields if facts.get(name))
    return Subject(
        subject_id=(_text(facts, "fly_name") or "unnamed").replace("/", "_"),
        species=_text(facts, "species") or "Drosophila melanogaster",
        genotype=_text(facts, "fly_genotype"),
        sex=_SEXES.get((_text(facts, "fly_sex") or "").lower(), "U"),
        age="/".join(f"P{days}D" for days in age.groups() if days) if age else "P0D/",
        description=noted or "Its age and sex were not noted.",
    )


def _text(facts: Mapping[str, Any], name: str) -> str | None:
    return as_text(facts[name]) if facts.get(name) else None


def _columns(table: Table, descriptions: Mapping[str, str]) -> list[VectorData]:
    names = Identifiers()
    return [
        VectorData(
            name=names(f"{name}_" if name in _RESERVED else name),
            description=descriptions.get(name, f"'{name}', as recorded."),
            data=np.array(column, object) if isinstance(column, list) else column,
        )
        for name, column in table.items()
    ]


def _intervals(name: str, description: str, table: Table, about: Mapping[str, str]) -> Any:
    edges = {"start_time": table.pop("start_s"), "stop_time": table.pop("end_s")}
    return TimeIntervals(name=name, description=description, columns=_columns(edges | table, about))


def _add_stimuli(job: ExportJob, nwb: NWBFile) -> None:
    if displays := stimuli.displays(job.run):
        about = {name: _TRIAL_COLUMNS[name] for name in ("start_time", "stop_time")}
        description = "Each pattern as it was shown. `pattern` is its number in stimulus/patterns."
        nwb.add_time_intervals(_intervals("displays", description, displays, about))
    if table := table_of(job.run.patterns.values()):
        about = {"file": "The pattern file, within the run's folder."}
        description = "The patterns that the arena was given."
        nwb.add_stimulus(
            DynamicTable(name="patterns", description=description, columns=_columns(table, about))
        )


def _add_videos(
    job: ExportJob, nwb: NWBFile, stream: str, table: Table, names: Identifiers
) -> None:
    source, _, name = stream.partition("/")
    if name != "frames" or not isinstance(files := table.get("file"), list):
        return
    paths = {file: job.run.folder / FILES / source / file for file in dict.fromkeys(files)}
    kept = np.isin(files, [file for file, path in paths.items() if path.is_file()])
    if not kept.any():
        return
    shown = np.asarray(files)[kept]
    starts = np.flatnonzero(np.append(True, shown[1:] != shown[:-1]))
    nwb.add_acquisition(
        ImageSeries(
            name=names(f"{source}_video"),
            description=f"The videos of '{source}', which stay in the run's folder.",
            format="external",
            external_file=[_link(paths[file], job.home) for file in shown[starts]],
            starting_frame=starts.tolist(),
            timestamps=np.asarray(table["time_s"])[kept],
            unit="n.a.",
        )
    )


def linked_files(path: Path) -> list[str]:
    """The videos that an exported file links to, as it names them."""
    with h5py.File(path) as file:
        groups = [group for group in file["acquisition"].values() if "external_file" in group]
        return [link for group in groups for link in group["external_file"].asstr()]


def _link(path: Path, home: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), home)).as_posix()
    except ValueError:  # On another drive.
        return path.resolve().as_posix()


def _add_series(
    nwb: NWBFile, name: str, about: str, columns: int, unit: str, is_stimulus: bool
) -> str:
    """Add an empty time series to the file, and return its path there."""
    series = TimeSeries(
        name=name,
        description=about,
        data=_growing(columns) if columns > 1 else _growing(),
        timestamps=_growing(),
        unit=_UNITS.get(unit, unit),
    )
    if is_stimulus:
        nwb.add_stimulus(series)
        return f"stimulus/presentation/{name}"
    nwb.add_acquisition(series)
    return f"acquisition/{name}"


def _growing(*columns: int) -> H5DataIO:
    return H5DataIO(
        shape=(0, *columns),
        dtype=np.dtype(np.float64),
        maxshape=(None, *columns),
        chunks=(_CHUNK_ROWS, *columns),
        compression="gzip",
        compression_opts=1,
        shuffle=True,
    )


def _extend(dataset: Any, rows: Any) -> None:
    start = len(dataset)
    dataset.resize(start + len(rows), axis=0)
    dataset[start:] = rows.reshape(len(rows), *dataset.shape[1:])
