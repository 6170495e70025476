"""Carries out a schedule of faults on the lab."""

import contextlib
import itertools
import re
import signal
import threading
import time
from collections import Counter

from chaos.attendant import SaidSafe
from chaos.daq_board import BY_HAND_VOLTS
from chaos.hardware import OUTPUTS, now_ns
from chaos.lab import send
from chaos.lab_devices import UNPLANNED_MARKS
from chaos.lab_files import DEVICES
from rigbus import RigbusError
from rigbus.errors import NotSafeError

_CALL_S = 2.0


class Saboteur:
    """done: the faults that were carried out, by kind. One that found no target is left out."""

    def __init__(self, lab, attendant):
        self.done = Counter()
        self._lab, self._attendant = lab, attendant
        self._marks = itertools.count(UNPLANNED_MARKS + 1)
        self._threads, self._mend_now = [], threading.Event()

    def play(self, faults):
        try:
            for fault in faults:
                self._await_lamp(fault.aim_s)
                time.sleep(fault.wait_s)
                self._lab.note(f"FAULT {fault}")
                strike = getattr(self, f"_{fault.kind.replace(' ', '_')}")
                if strike(fault.target, fault.seconds) is not False:
                    self.done[fault.kind] += 1
        finally:
            self._join()

    def _await_lamp(self, seconds):
        switches, deadline = self._lab.hardware.switches["lamp"], time.monotonic() + seconds
        before = len(switches)
        while not any(s.mark for s in switches[before:]) and time.monotonic() < deadline:
            time.sleep(0.005)

    def _aside(self, job):
        self._threads.append(thread := threading.Thread(target=job, daemon=True))
        thread.start()

    def _mend_after(self, seconds, mend):
        self._aside(lambda: (self._mend_now.wait(seconds), mend()))

    def _join(self):
        while self._threads:
            self._threads.pop().join()

    def _mend_all(self):
        self._mend_now.set()
        self._join()
        self._mend_now.clear()

    def _find(self, target):
        running = self._lab.processes("far") | self._lab.processes("near")
        names = [*DEVICES["near"], *DEVICES["far"]] if target == "devices" else [target]
        return [running[name] for name in names if name in running]

    def _kill(self, target, _):
        send(processes := self._find(target), signal.SIGKILL)
        return bool(processes)

    def _freeze(self, target, seconds):
        send(processes := self._find(target), signal.SIGSTOP)
        self._mend_after(seconds, lambda: send(processes, signal.SIGCONT))
        return bool(processes)

    _stall = _freeze

    def _unplug(self, target, seconds):
        self._lab.hardware.unplug(target, seconds)

    def _hang(self, target, seconds):
        self._lab.hardware.hang(target, seconds)

    def _board_fault(self, fault, seconds):
        if mend := self._lab.hardware.daq.strike(fault):
            self._mend_after(seconds, mend)
        return bool(mend)

    def _cut_link(self, host, seconds):
        link = contextlib.ExitStack()
        link.enter_context(self._lab.network.cut(self._lab.computers[host]))
        self._mend_after(seconds, link.close)

    def _full_disk(self, host, seconds):
        self._lab.disks[host].fill()
        self._mend_after(seconds, self._lab.disks[host].free)

    def _pause(self, _, seconds):
        with self._attendant.hands:
            try:
                self._attendant.remote.bus.call("scheduler", "pause_after", timeout_s=0.5)
            except RigbusError:
                return False
            self._attendant.rest(seconds)
        return True

    def _call(self, target, seconds):
        """The answer is not waited for, so the next fault may find the call under way."""
        remote, mark = self._attendant.remote, next(self._marks)
        pulse = {"output": "led", "shape": "pulse", "duration": seconds, "amplitude": BY_HAND_VOLTS}
        command, params = {
            "valve": ("lit", {"value": mark, "duration": seconds, "then": "off"}),
            "reward": ("give", {"value": mark}),
            "pump": ("deliver", {"value": mark, "seconds": seconds / 2}),
            "daq": ("waveform", pulse),
        }[target]
        sent = threading.Event()

        def call():
            caller = remote.bus.caller
            transmit = caller.send
            caller.send = lambda *args: (transmit(*args), sent.set())[0]
            with contextlib.suppress(RigbusError), contextlib.closing(caller):
                remote.call(target, command, params, _CALL_S)
            sent.set()

        self._attendant.request(("valve" if target == "reward" else target,))
        self._aside(call)
        sent.wait()

    def _stop(self, how, seconds):
        attendant = self._attendant
        with attendant.hands:
            attendant.note_stop()
            if how == "client":
                safe = self._stop_by_client()
            else:
                safe = _said_safe(*self._lab.rigbus(how, "stop"), OUTPUTS)
            attendant.notebook.said_safe.append(SaidSafe("Stop", safe, now_ns()))
            self._lab.hardware.break_beam()  # the animal does not know of the Stop
            attendant.rest(seconds)

    def _stop_by_client(self):
        try:
            answers = self._attendant.client.stop()
        except NotSafeError as error:
            answers = error.outputs
        self._lab.note(f"Client.stop answered {answers}")
        return tuple(name for name in OUTPUTS if not answers.get(name))

    def _down(self, host, seconds):
        attendant, outputs = self._attendant, [name for name in OUTPUTS if name in DEVICES[host]]
        with attendant.hands:
            if host == "near":
                attendant.note_stop()
            safe = _said_safe(*self._lab.rigbus(host, "down", "--host", host), outputs)
            said = SaidSafe("down", safe, now_ns())
            time.sleep(seconds)
            if host == "far":  # the run goes on when that computer is back
                said = said._replace(until_ns=now_ns())
            attendant.notebook.said_safe.append(said)
            self._mend_all()
            self._come_up(host, by_resuming=False)

    def _power_cut(self, target, _):
        host, _, remedy = target.partition(", ")
        with self._attendant.hands:
            self._lab.cut_power(host)
            self._mend_all()
            self._lab.disks[host].free()
            self._come_up(host, by_resuming=not remedy)

    def _come_up(self, host, *, by_resuming):
        if host == "near":
            self._attendant.disconnect()
        self._lab.up(host)
        if host == "near":
            self._attendant.connect()
            self._attendant.take_up_run(by_resuming=by_resuming)


def _said_safe(status, said, outputs):
    """Exit 0 vouches for every output, and exit 1 for those that it lists as safe."""
    if status == 0:
        return tuple(outputs)
    listed = re.search(r"Safe: (.*)\.", said)
    return tuple(name for name in outputs if listed and name in listed[1].split(", "))
