"""A recording of the chaos experiment, held against what the simulators and the ticker saw."""

import re
from collections import Counter

from rigbus import open_run
from rigbus.recording.verify import verify


class Witness:
    """Make one before a run starts: it notes where the simulators' accounts stand."""

    def __init__(self, rig):
        self._rig = rig
        self._skip = {device: len(rig.seen(device)) for device in ("light", "arena")}

    def seen(self, device):
        return self._rig.seen(device)[self._skip[device] :]

    def light_lines(self):
        writes = (seen["text"] for seen in self.seen("light") if seen["event"] == "write")
        return "".join(writes).split("\n")[:-1]

    def audit(self, folder):
        """All that is wrong with a completed run. Empty if nothing is."""
        run = open_run(folder)
        marks = [int(m[1]) for line in self.light_lines() if (m := re.match(r"MARK (\d+)", line))]
        rates = [s["frame_rate"] for s in self.seen("arena") if s["event"] == "display_start"]
        return [
            *verify(folder).problems,
            *_trials(run),
            *_stimuli(run, "light", marks),
            *_stimuli(run, "arena", rates),
            *_ticks(run, self._rig.remote.bus.site),
        ]


def _trials(run):
    good = [trial.step for trial in run.trials if trial.outcome == "good"]
    if good != list(range(len(run.manifest.plan))):
        yield f"the good trials are steps {good}, and not the plan"
    interrupted = {trial.number for trial in run.trials if trial.outcome == "interrupted"}
    for command in run.events("*/commands"):
        if command["outcome"] != "ok" and command["trial"] not in (0, *interrupted):
            yield f"trial {command['trial']} passed for good despite {command}"


def _stimuli(run, device, marks):
    """Each is given at least once, and no more often than its condition was attempted."""
    given = Counter(f"mark{mark}" for mark in marks)
    attempts = Counter(trial.condition for trial in run.trials if trial.phase == "block")
    for name in given | attempts:
        if not 1 <= given[name] <= attempts[name]:
            yield f"the {device} gave {name} {given[name]} times in {attempts[name]} attempts"


def _ticks(run, site):
    accepted = (site.folder_of("ticker") / f"{run.manifest.id}.accepted").read_text().split()
    recorded = [event["tick"] for event in run.events("ticker/ticks")]
    if len(set(recorded)) != len(recorded):
        yield "a tick is recorded twice"
    known = set(accepted)  # a kill may fall between the record and the ticker's own note of it
    if not accepted or [tick for tick in recorded if tick in known] != accepted:
        yield f"{len(known - set(recorded))} of {len(accepted)} accepted ticks are not recorded"
