"""A process's claim on the processor: raised for cues, and lowered for bulk work."""

import contextlib
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

_NICENESS = 7
# Both lie below the kernel's interrupt threads, on which a USB or network device depends.
_LEADING, _FOLLOWING = 10, 9
_LOOK_S = 0.09
_MOST_OF_A_CORE = 0.5


def give_way() -> None:
    """Lower this process's claim on the processor. Call it before any thread is started."""
    if sys.platform == "win32":
        import psutil

        psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(_NICENESS)


def may_run_in_real_time() -> bool | None:
    """Whether this user is allowed the priority. None if the system has none that we use."""
    if sys.platform != "linux":
        return True if sys.platform == "win32" else None
    with ThreadPoolExecutor(1) as short_lived:
        return short_lived.submit(_set_priority, 0, _LEADING).result()


class RealTime:
    """Puts this process ahead of ordinary programs, for as long as it asks little of the processor.

    Every thread is raised, since a cue must wait for whichever one holds the interpreter. A driver
    that computes for long is put back, or it could starve the scheduler and the Stop button.
    Programs that the process starts never inherit the priority, and one that was chosen for a
    thread by other means is left alone.
    """

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._raised: set[int] = set()
        self._looked_at, self._used_s = time.monotonic(), time.process_time()
        self._is_heavy = False

    def review(self, *, wanted: bool) -> None:
        """Call this often, on a thread that does no long work: it ranks with the main thread."""
        now = time.monotonic()
        if (passed_s := now - self._looked_at) >= _LOOK_S:
            used_s = time.process_time()
            self._is_heavy = used_s - self._used_s > _MOST_OF_A_CORE * passed_s
            self._looked_at, self._used_s = now, used_s
        elif wanted == bool(self._seen):
            return
        if wanted and not self._is_heavy:
            self._raise()
        elif self._seen:
            self._lower()

    def _raise(self) -> None:
        threads = _threads()
        leaders = threading.main_thread().native_id, threading.get_native_id()
        for thread in filter(_is_ordinary, threads - self._seen):
            if _set_priority(thread, _LEADING if thread in leaders else _FOLLOWING):
                self._raised.add(thread)
        self._seen = threads
        self._raised &= threads

    def _lower(self) -> None:
        # Another process may have the id of a thread that has ended. This thread goes last, or a
        # busy one could keep it from finishing.
        for thread in sorted(self._raised & _threads(), key=threading.get_native_id().__eq__):
            _set_priority(thread, 0)
        self._seen, self._raised = set(), set()


def _threads() -> set[int]:
    """Only Linux ranks threads one by one. Elsewhere the process's id stands for them all."""
    if sys.platform != "linux":
        return {0}
    return {int(task) for task in os.listdir("/proc/self/task")}  # noqa: PTH208, as it is quicker


def _is_ordinary(thread: int) -> bool:
    if sys.platform == "win32":
        import psutil

        return bool(psutil.Process().nice() == psutil.NORMAL_PRIORITY_CLASS)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            policy = os.sched_getscheduler(thread) & ~os.SCHED_RESET_ON_FORK
            return policy == os.SCHED_OTHER and os.getpriority(os.PRIO_PROCESS, thread) <= 0
    return False


def _set_priority(thread: int, priority: int) -> bool:
    """Give a thread a real-time priority, or with 0 the ordinary one. False if that is refused."""
    if sys.platform == "win32":
        import psutil

        rank = psutil.HIGH_PRIORITY_CLASS if priority else psutil.NORMAL_PRIORITY_CLASS
        with contextlib.suppress(psutil.Error):
            psutil.Process().nice(rank)
            return True
    elif sys.platform == "linux":
        policy = (os.SCHED_RR if priority else os.SCHED_OTHER) | os.SCHED_RESET_ON_FORK
        with contextlib.suppress(OSError):
            os.sched_setscheduler(thread, policy, os.sched_param(priority))
            return True
    return False
