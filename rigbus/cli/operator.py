"""The terminal during a run: the progress bar, the prompts, and Ctrl-C."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from types import FrameType

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from rigbus.client import runs
from rigbus.client.remote import Remote
from rigbus.errors import InputError, RigbusError
from rigbus.rig.stop import NOT_ALL_SAFE, unsafe_lines
from rigbus.status import RunStatus

_console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(text: str) -> None:
    _console.print(text.encode(_console.encoding, "backslashreplace").decode(_console.encoding))


def complain(text: str) -> None:
    print(text, file=sys.stderr)


def confirm(question: str) -> None:
    """Ask the operator a question, and raise unless the answer is yes."""
    _console.print(f"{question} [y/N] ", end="")
    if not (answer := _read_line()):
        raise InputError("\nNobody is there to confirm the start; add --yes")
    if answer.strip().lower() not in ("y", "yes"):
        raise RigbusError("Not started.")


def interrupt_once() -> None:
    """Make only the first Ctrl-C or request to terminate interrupt, so that the clean-up ends."""
    endings = (signal.SIGINT, signal.SIGTERM)

    def interrupt(_: int, __: FrameType | None) -> None:
        for ending in endings:
            signal.signal(ending, signal.SIG_IGN)
        raise KeyboardInterrupt

    for ending in endings:
        signal.signal(ending, interrupt)
    if sys.platform == "win32":
        from rigbus.windows.closing import interrupt_when_console_closes

        interrupt_when_console_closes()


def attend(remote: Remote, ticket: runs.Ticket, begin: Callable[[], None]) -> runs.Outcome:
    """Begin a run and show it to its end. An interrupt stops it."""
    since_ns = remote.bus.clock.rig_now_ns()
    try:
        begin()
        _show(remote, ticket, since_ns)
    except KeyboardInterrupt:
        unsafe = remote.stop().unsafe  # first, since the terminal may have gone
        say("Stopping.")
        if unsafe:
            complain("\n".join([NOT_ALL_SAFE, *unsafe_lines(unsafe)]))
        _show(remote, ticket)
        if not ticket.has_begun(remote.status()):
            raise
    return runs.outcome(remote, ticket)


def _show(remote: Remote, ticket: runs.Ticket, since_ns: int = 0) -> None:
    enter, waited = None, False
    with _progress() as update:
        for status in runs.follow(remote, ticket, since_ns):
            for notice in status["notices"]:
                hint = " (go on with `rigbus resume`)" * notice["text"].startswith("paused")
                say(f"{notice['level'].lower()}: {notice['text']}{hint}")
            if not ((run := status["run"]) and ticket.is_running(status)):
                continue
            update(status["state"], run)
            if (waits := run["awaits_operator"]) and not waited:
                say("Waiting for you: press Enter, or run `rigbus resume`.")
                enter = enter or _next_line()
            if waits and enter and enter.done() and enter.result():
                enter = None
                with contextlib.suppress(RigbusError):  # someone else was quicker
                    remote.steer("resume")
            waited = waits


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str, RunStatus], None]]:
    """Show a run's progress, as a bar on a terminal and elsewhere as a line for each trial."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn())
    left = TextColumn("{task.fields[left]}")
    shown = None
    live = _console.is_terminal
    with Progress(*columns, left, console=_console, transient=True, disable=not live) as bar:
        task = bar.add_task("", left="")

        def update(state: str, run: RunStatus) -> None:
            nonlocal shown
            trial, remaining_s = run["trial"], run["remaining_s"]
            of_all = f"/{run['total']}" if run["total"] else ""
            text = f"trial {trial['position']}{of_all} {trial['condition']}" if trial else ""
            if state not in ("running", "inter_trial"):
                text = f"{state.replace('_', ' ')} {text}".strip()
            time_left = "" if remaining_s is None else f"{_clock(remaining_s)} left"
            total_s = None if remaining_s is None else run["elapsed_s"] + remaining_s
            bar.update(task, description=text, left=time_left, total=total_s)
            bar.update(task, completed=run["elapsed_s"])
            if not live and trial and trial["number"] not in (0, shown):
                shown = trial["number"]
                say(", ".join(filter(None, [text, time_left])))

        yield update


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}:{rest:02}"


def _next_line() -> Future[str]:
    line: Future[str] = Future()
    threading.Thread(target=lambda: line.set_result(_read_line()), daemon=True).start()
    return line


def _read_line() -> str:
    """Read a line of input.

    Unbuffered, since a thread that waits on the buffer's lock would spoil Python's exit.
    """
    try:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as stdin:
            return stdin.readline().decode(errors="replace")
    except (OSError, AttributeError, ValueError):
        return ""
