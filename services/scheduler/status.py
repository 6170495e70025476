"""Builds the session's status, for the command line and the console."""

from rigbus.bus.bus import Bus
from rigbus.bus.clock import Clock
from rigbus.protocol.experiment import Experiment
from rigbus.status import LoadedProtocol, RunStatus, Status, TrialStatus

from .progress import QueuedTrial
from .run_loop import RunLoop
from .session import Session
from .states import row_of


def status_of(session: Session, bus: Bus, notices_after: int) -> Status:
    run, loading = session.run, session.loading
    state, reason = session.state
    row = row_of(state, is_passive=session.is_passive)
    return {
        "state": str(state),
        "reason": reason,
        "lamp": row.lamp,
        "allowed": ["stop"] if loading else list(row.actions),
        "loading": loading,
        "failure": session.failure,
        "protocol": _protocol(session.memory.loaded, session.experiment),
        "simulated": bus.site.simulated,
        "run": _run(run, bus.clock) if run else None,
        "last_run": session.memory.last,
        "notices": session.notices.since(notices_after),
    }


def _protocol(key: str | None, experiment: Experiment | None) -> LoadedProtocol | None:
    if experiment is None:
        return None
    return {"key": key, "name": experiment.name, "seed": experiment.seed}


def _run(run: RunLoop, clock: Clock) -> RunStatus:
    progress, speed = run.progress, run.setup.speed
    with run.journal.lock:
        playing, queue, outlook = list(run.playing), list(progress.queue), run.planner.outlook
        finished = progress.finished
    left_s = [attempt.left_ns / 1e9 * speed for attempt in playing[-1:]]
    left_s += [q.trial.duration_s - (q.frozen_at_s or 0.0) for q in queue[len(playing) :]]
    now_ns = clock.rig_now_ns()
    current = max(sum(attempt.start_ns <= now_ns for attempt in playing) - 1, 0)
    return {
        "id": progress.id,
        "folder": progress.folder,
        "passive": progress.experiment is None,
        "recording": run.breaks.is_recording,
        "block": progress.block,
        "trial": _trial(queue[current], finished + current + 1) if queue else None,
        "finished": finished,
        "total": None if outlook.trials is None else finished + len(queue) + outlook.trials,
        "repeats": outlook.repeats,
        "bad_steps": progress.bad_steps,
        "elapsed_s": max(now_ns - (progress.started_ns or now_ns), 0) / 1e9 * speed,
        "remaining_s": None if outlook.duration_s is None else outlook.duration_s + sum(left_s),
        "awaits_operator": not progress.unattended and any(a.awaits_operator for a in playing),
        "will_pause": bool(progress.pause),
        "will_end": progress.end,
    }


def _trial(queued: QueuedTrial, position: int) -> TrialStatus:
    trial = queued.trial
    return {
        "number": queued.number,
        "position": position,
        "step": trial.step,
        "phase": trial.phase,
        "condition": trial.condition,
        "repetition": trial.repetition,
        "attempt": queued.attempt,
        "duration_s": trial.duration_s,
        "parameters": trial.parameters,
    }
