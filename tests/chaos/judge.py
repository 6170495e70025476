"""Holds what the rig said against what the hardware saw.

Each finding begins with the word that was not earned. The only allowance is for the time within
which the hardware itself cannot tell when something happened.
"""

import itertools
from collections import defaultdict

import numpy as np

from chaos.daq_board import RATE_HZ, VOLTS_A_MARK
from chaos.hardware import LINES, Switch
from chaos.lab_devices import PROMISED_MARKS, SILENCE_S, UNPLANNED_MARKS
from chaos.lab_files import DISPLAY_S, MARKS, PULSE_S, TIMING, barrier_output
from rigbus.recording import coverage
from rigbus.recording.tally import rig_time
from rigbus.recording.verify import verify
from support.daq import unexplained_holes

_LENGTHS_S = {"lamp": PULSE_S, "puffer": PULSE_S, "led": PULSE_S, "arena": DISPLAY_S}
_SILENCE_NS = round(SILENCE_S * 1e9)
_LATE_NS = TIMING["late_ms"] * 1e6
_STRAGGLER_NS = 5_000_000_000
"""A stimulus that comes longer than this after an attempt's end is not counted as that one's."""


class Judge:
    """Judges one episode. All its times are on the rig clock."""

    def __init__(self, lab, notebook, runs):
        self._runs, self._notebook, self._rig_ns = runs, notebook, lab.rig_ns
        self._since_ns, hardware = lab.rig_ns(notebook.since_ns), lab.hardware
        self._switches = {
            name: [Switch(*map(lab.rig_ns, s[:2]), s.mark) for s in list(switches)]
            for name, switches in hardware.switches.items()
        }
        self._counts, self._accepted = (
            {n: lab.rig_ns(ns) for n, ns in times.copy().items() if ns > notebook.since_ns}
            for times in (hardware.counts, hardware.accepted)
        )

    def findings(self):
        found = [*self._unattempted(), *self._unsafe(), *self._lost_or_doubled()]
        for run in self._runs:
            name, counts = run.folder.name, _recorded_counts(run)
            found += [f"whole: {name}: {problem}" for problem in verify(run.folder).problems]
            for start_s, end_s in unexplained_holes(run):
                found += [f"whole: {name} lacks inputs from {start_s:.3f} to {end_s:.3f} s, unsaid"]
            found += [f"completed: {name} {fault}" for fault in self._ending(run)]
            for trial in (trial for trial in run.trials if trial.outcome == "good"):
                faults = [*self._stimuli(trial), *self._stream(trial, counts), *_inputs(run, trial)]
                found += [f"good: {name}, trial {trial.number}: {fault}" for fault in faults]
        return found

    def _stimuli(self, trial):
        mark = int(trial.condition)
        for output in (*_LENGTHS_S, barrier_output(mark)):
            seen = [
                (on, after)
                for on, after in itertools.pairwise([*self._switches[output], None])
                if on.mark == mark
                and on.latest_ns >= trial.start_ns - _LATE_NS
                and on.earliest_ns <= trial.end_ns
            ]
            if not seen:
                yield f"the {output} gave nothing"
            elif output in _LENGTHS_S:
                yield from (f"the {output} {fault}" for fault in _timing(trial, output, *seen[-1]))

    def _stream(self, trial, counts):
        sent = {n: ns for n, ns in self._counts.items() if trial.start_ns <= ns <= trial.end_ns}
        recorded = [ns for _, ns in counts if trial.start_ns <= ns <= trial.end_ns]
        # A count that was read late can split the hardware's silence in two.
        for whose, times, limit_ns in (
            ("the recording has", recorded, _SILENCE_NS),
            ("the sensor sent", sent.values(), 2 * _SILENCE_NS),
        ):
            edges = [trial.start_ns, *sorted(times), trial.end_ns]
            if (silence_ns := max(b - a for a, b in itertools.pairwise(edges))) > limit_ns:
                yield f"{whose} no count for {silence_ns / 1e6:.0f} ms"
        due = {number for number, ns in sent.items() if ns < trial.end_ns - _SILENCE_NS}
        if missing := due - {number for number, _ in counts}:
            yield f"{len(missing)} of its counts are not in the recording"

    def _ending(self, run):
        status, notebook = run.manifest.status, self._notebook
        played = {int(t.condition) for t in run.trials if t.outcome in ("good", "bad")}
        if status == "completed":
            if missing := sorted(set(MARKS) - played):
                yield f"lacks conditions {missing}"
        elif run.folder not in notebook.recovered and not (
            status == "stopped" and run.folder in notebook.stopped
        ):
            yield f"is {status}, which nobody asked for: {run.manifest.reason}"

    def _unattempted(self):
        """Each stimulus needs an attempt of its own, which had begun by then."""
        attempts = [trial for run in self._runs for trial in run.trials]
        for output, switches in self._switches.items():
            used = defaultdict(set)
            for on in switches:
                if not on.mark or on.mark >= UNPLANNED_MARKS or on.latest_ns < self._since_ns:
                    continue
                fitting = [
                    index
                    for index, trial in enumerate(attempts)
                    if int(trial.condition) == on.mark % PROMISED_MARKS
                    and trial.start_ns - _LATE_NS <= on.latest_ns
                    and on.earliest_ns <= trial.end_ns + _STRAGGLER_NS
                    and index not in used[on.mark]
                ]
                if fitting:
                    used[on.mark].add(fitting[-1])
                else:
                    yield f"attempt: the {output} gave {on.mark} {self._when(on)} without one"

    def _unsafe(self):
        for said in self._notebook.said_safe:
            said_ns = self._rig_ns(said.time_ns)
            for output, line in ((name, line) for name in said.outputs for line in LINES[name]):
                asked = (r.time_ns for r in self._notebook.requests if output in r.outputs)
                later = [ns for ns in asked if ns > said.time_ns]
                until_ns = self._rig_ns(min([said.until_ns, *later]))
                switches = self._switches[line]
                # Of those that may have come before the answer, the last gives the state then.
                standing = [s for s in switches if s.earliest_ns <= said_ns][-1:]
                after = [s for s in switches if said_ns < s.earliest_ns]
                for on in (s for s in standing + after if s.mark and s.latest_ns < until_ns):
                    yield (
                        f"stopped: {said.command} called the {line} safe, which was switched on "
                        f"with {on.mark} at {(on.latest_ns - said_ns) / 1e9:+.3f} s from then, "
                        f"{self._when(on)}"
                    )

    def _lost_or_doubled(self):
        recorded, owned = set(), []
        for run in self._runs:
            numbers = [number for number, _ in _recorded_counts(run)]
            if len(set(numbers)) < len(numbers):
                yield f"whole: {run.folder.name} has a count twice"
            recorded.update(numbers)
            owned += [(r.gap.start_ns, r.gap.end_ns) for r in run.records("sensor/gaps")]
            doubts = coverage.may_be_missing(run)
            owned += [span[1:3] for span in doubts if span.source in ("*", "sensor")]
        lost = [
            number
            for number, accepted_ns in self._accepted.items()
            if number not in recorded
            and not any(a <= accepted_ns and self._counts.get(number, 0) <= b for a, b in owned)
        ]
        if lost:
            first, last = (Switch(0, self._accepted[lost[n]], None) for n in (0, -1))
            yield (
                f"whole: {len(lost)} accepted counts are lost outside any recorded gap, "
                f"the first {self._when(first)} and the last {self._when(last)}"
            )

    def _when(self, switch):
        """A time as the diary gives it."""
        return f"at {(switch.latest_ns - self._since_ns + self._notebook.since_ns) / 1e9:.3f}"


def _timing(trial, output, on, off):
    if (late_ns := on.earliest_ns - trial.start_ns) > _LATE_NS:
        yield f"was at least {late_ns / 1e6:.1f} ms late"
    if off is None or (off.mark and output != "arena"):
        yield "was not switched off"
        return
    planned_ns = _LENGTHS_S[output] * 1e9
    allowed_ns = max(TIMING["length_ms"] * 1e6, planned_ns * TIMING["length_percent"] / 100)
    if output == "led":
        allowed_ns = 0.5e9 / RATE_HZ
    least_ns, most_ns = off.earliest_ns - on.latest_ns, off.latest_ns - on.earliest_ns
    if least_ns > planned_ns + allowed_ns or most_ns < planned_ns - allowed_ns:
        yield f"was on for {least_ns / 1e6:.1f} to {most_ns / 1e6:.1f} ms, not {planned_ns / 1e6:g}"


def _inputs(run, trial):
    """The DAQ's inputs are wired to its outputs, so a trial's samples hold both pulses whole."""
    samples, due = run.read("daq/inputs", trial=trial.number), round(PULSE_S * RATE_HZ)
    for name, level in (("diode", int(trial.condition) * VOLTS_A_MARK), ("gate_seen", 1)):
        seen = samples[name] if len(samples) else np.empty(0)
        if (high := seen[seen != 0].tolist()) != [level] * due:
            yield f"its {name} has {len(high)} samples of {set(high)}, not {due} of {level}"


def _recorded_counts(run):
    if "sensor/counts" not in run.streams:
        return []
    return [(run.plain(r)["number"], rig_time(r)) for r in run.records("sensor/counts")]
