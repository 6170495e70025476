"""Turns the simulated trigger wire's pulses into software triggers of pylon's emulator.

The emulator must live in the driver's process, and takes no frame for a hardware line.
"""

import contextlib
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from pypylon import genicam

from rigbus.sim.server import LOOPBACK

from .simulator import SPOILED

_READY_MS = 5000


@contextlib.contextmanager
def keeping_alarms_away() -> Iterator[None]:
    """Leave the emulator's SIGALRM to the threads that are started within.

    Each alarm would begin this thread's wait for its next cue anew, and make that cue late.
    """
    if sys.platform == "win32":
        yield
    else:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGALRM})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGALRM})


class EmulatorTrigger:
    """Takes a frame for each byte from the simulator."""

    def __init__(self, camera: Any, port: int, on_loss: Callable[[str], None]) -> None:
        self._camera, self._on_loss = camera, on_loss
        self._socket = socket.create_connection((LOOPBACK, port))
        self._closing = False
        self._thread = threading.Thread(target=self._trigger, name="trigger", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing = True
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._socket.close()

    def _trigger(self) -> None:
        camera = self._camera
        with contextlib.suppress(OSError, genicam.GenericException):
            while not self._closing and (pulse := self._socket.recv(1)):
                # Pulses come in batches. The simulator has left out those that were too soon.
                camera.WaitForFrameTriggerReady(_READY_MS)
                if pulse == SPOILED:
                    camera.ForceFailedBufferCount.Value = 1
                    camera.ForceFailedBuffer.Execute()
                camera.ExecuteSoftwareTrigger()
        if not self._closing:
            self._on_loss("lost the camera (it was removed); check its cable")
