"""A device is ahead of other programs in a run, and only while that can harm nothing."""

import os
import subprocess
import sys

import psutil
import pytest

from rigbus.bus.priority import may_run_in_real_time
from support.rigs import rig_up, until

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not may_run_in_real_time() or os.nice(0) > 0,
    reason="it needs Linux, the right to real-time priority, and no `nice`",
)

WORKER = """\
import os, subprocess, sys, threading
from rigbus import Device, query

class Worker(Device):
    @query
    def policy_of_child(self) -> int:
        code = "import os; print(os.sched_getscheduler(0))"
        return int(subprocess.check_output([sys.executable, "-c", code]))

    @query
    def compute(self, on: bool) -> None:
        self.on = on
        threading.Thread(target=self._spin).start()

    def _spin(self):
        while self.on:
            pass
"""
PROTOCOL = """\
version: 3
conditions: [{name: a, commands: [{type: wait, duration: 600}]}]
experiment: [a]
"""


def test_it_holds_the_priority_in_a_run_unless_it_computes_and_never_hands_it_on(tmp_path):
    (tmp_path / "worker.py").write_text(WORKER)
    (protocol := tmp_path / "protocol.yaml").write_text(PROTOCOL)
    with rig_up(tmp_path, "name: bench\nplugins: {worker: {device: 'worker:Worker'}}\n") as rig:
        process = psutil.Process(rig.pid("worker"))

        def policies():
            try:
                found = [os.sched_getscheduler(thread.id) for thread in process.threads()]
            except ProcessLookupError:
                return None
            return {policy & ~os.SCHED_RESET_ON_FORK for policy in found}

        assert until(policies) == {os.SCHED_OTHER}
        ticket = rig.start(protocol)
        until(lambda: policies() == {os.SCHED_RR})
        assert rig.call("worker", "policy_of_child") == os.SCHED_OTHER

        rig.call("worker", "compute", on=True)
        until(lambda: policies() == {os.SCHED_OTHER})
        rig.call("worker", "compute", on=False)
        until(lambda: policies() == {os.SCHED_RR})

        rig.cli("stop")
        rig.finish(ticket, "stopped")
        until(lambda: policies() == {os.SCHED_OTHER})


@pytest.mark.parametrize(
    ("choice", "rank"),
    [("sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(3))", "3"), ("nice(5)", "0")],
)
def test_a_priority_that_the_user_chose_is_left_alone(choice, rank):
    code = f"""if True:
        import os
        from rigbus.bus.priority import RealTime
        os.{choice}
        priority = RealTime()
        for wanted in (True, False):
            priority.review(wanted=wanted)
            print(os.sched_getparam(0).sched_priority)
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [rank] * 2
