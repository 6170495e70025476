import os
import subprocess
import sys

from rigbus.bus.liveness_file import Liveness
from rigbus.bus.service import LONGEST_START_S, STARTING_S
from rigbus.rig.watchdog import Suspect, family_and_cpu_s

S = 10**9
LAUNCHER, SERVICE = 10, 11


def second_of_the_kill(liveness, works_until_s):
    suspect = Suspect(LAUNCHER, seen_ns=0)
    for second in range(1, 1000):
        suspect.note(second * S, (LAUNCHER, SERVICE), cpu_s=0.05 * min(second, works_until_s))
        if suspect.is_frozen(liveness, second * S):
            return second
    return None


def test_a_service_under_a_launcher_is_held_to_its_own_time_even_if_it_spins():
    liveness = Liveness(pid=SERVICE, due_ns=int(2.5 * S), started=True)
    assert second_of_the_kill(liveness, works_until_s=1000) == 3


def test_a_start_may_go_on_while_it_works_but_not_for_ever():
    before_this_process = Liveness(pid=9, started=True)
    assert second_of_the_kill(before_this_process, works_until_s=0) == STARTING_S + 1
    assert second_of_the_kill(before_this_process, works_until_s=100) == 100 + STARTING_S + 1
    assert second_of_the_kill(before_this_process, works_until_s=1000) == LONGEST_START_S + 1


def test_a_launchers_child_is_of_its_family():
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as child:
        family, cpu_s = family_and_cpu_s(os.getpid())
        child.communicate(b"\n")
    assert {os.getpid(), child.pid} <= set(family) and cpu_s > 0
