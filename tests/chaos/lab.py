"""A rig of two computers, each with its own network and disk, wired to stand-in hardware."""

import contextlib
import os
import shutil
import signal
import threading
import time

import psutil

from chaos.disk import Disk
from chaos.hardware import Hardware, now_ns
from chaos.lab_files import ADDRESSES, rig_text, write_files
from rigbus.rig.supervisor import Supervisor
from support.computers import Computer, Network, introduce
from support.rigs import until

_COMMAND_S = 150


class Lab:
    """This process is on the near computer's network, as the arena is.

    epochs: when the near computer came up each time, and what then made the rig clock.
    """

    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.computers, self.disks, self.epochs = folder, {}, {}, []
        self._writing = threading.Lock()
        with contextlib.ExitStack() as stack:
            self.network = stack.enter_context(Network())
            for name, address in ADDRESSES.items():
                computer = self.computers[name] = Computer(name, folder / name, "")
                self.disks[name] = Disk(computer.folder / "state")
                stack.callback(self._put_away, name)
                self.network.plug_in(computer, address)
            self.near = self.computers["near"]
            self.network.enter(self.near)
            os.environ["RIGBUS_STATE"] = str(self.disks["near"].folder)
            self.hardware = Hardware(folder)
            stack.callback(self.hardware.close)
            for computer in self.computers.values():
                computer.rig.write_text(rig_text(self.hardware))
                self.protocol = write_files(computer.folder, self.hardware)
            self.protocol = self.near.folder / self.protocol.name
            introduce(*self.computers.values())
            self.close = stack.pop_all().close

    def note(self, text):
        """Add a line to the diary, by which a failure can be followed."""
        with self._writing, (self.folder / "diary.txt").open("a") as diary:
            print(f"{time.strftime('%X')} {now_ns() / 1e9:.3f} {text}", file=diary)

    def rigbus(self, host, *args):
        """Run a command on a computer. Returns its exit status and what it said."""
        with self.computers[host].start(*args) as process:
            try:
                said = process.communicate(timeout=_COMMAND_S)[0]
            finally:
                process.kill()
        self.note(f"{host}: rigbus {args[0]} exited {process.returncode}: {said.strip()}")
        assert "Traceback" not in said, f"`rigbus {args[0]}` showed a traceback: {said}"
        return process.returncode, said

    def up(self, host):
        began_ns = now_ns()
        status, said = self.rigbus(host, "up", "--host", host)
        assert status == 0, f"`rigbus up` failed on {host}: {said}"
        if host == "near":
            self.epochs.append((began_ns, self.near.site.epoch_ns))

    def rig_ns(self, time_ns):
        """A time of this process, on the rig clock."""
        begun = [epoch_ns for began_ns, epoch_ns in self.epochs if began_ns <= time_ns]
        return time_ns + (begun[-1] if begun else self.epochs[0][1])

    def processes(self, host):
        """A computer's supervisord and its services, by name."""
        found = {}
        for site in self.disks[host].folder.glob("*/*/site.json"):
            if supervisord := Supervisor(site.parent).process():
                found["supervisord"] = supervisord
                for child in supervisord.children():
                    with contextlib.suppress(psutil.Error, ValueError):
                        words = child.cmdline()
                        found[words[words.index("rigbus.rig.launch") + 2]] = child
        return found

    def cut_power(self, host):
        """All stops at one instant, and the disk keeps only what had reached it."""
        processes = self._freeze_all(host)
        self.disks[host].cut_power()
        _end(processes)
        self.disks[host].unmount()
        self.disks[host].mount()

    def _freeze_all(self, host):
        if not (supervisord := self.processes(host).get("supervisord")):
            return []
        supervisord.suspend()  # first, so that it starts no other meanwhile
        processes = [supervisord, *supervisord.children(recursive=True)]
        send(processes, signal.SIGSTOP)
        return processes

    def _put_away(self, host):
        """End a computer, and leave its files where they can be read without mounting."""
        _end(self._freeze_all(host))
        disk = self.disks[host]
        disk.free()
        shutil.copytree(disk.folder, disk.folder.with_name("disk"))
        disk.unmount()


def send(processes, number):
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.send_signal(number)


def _end(processes):
    def has_ended(process):
        with contextlib.suppress(psutil.Error):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    send(processes, signal.SIGKILL)
    until(lambda: all(map(has_ended, processes)))
