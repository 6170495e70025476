"""A real ext4 disk in a file, which can be filled, and can lose its power."""

import contextlib
import fcntl
import os
import struct
import subprocess

from support.rigs import until

_BYTES = 96 << 20
_EXT4_IOC_SHUTDOWN = 0x8004587D
_WITHOUT_FLUSHING = 2


class Disk:
    def __init__(self, folder):
        self.folder, self._image = folder, folder.with_suffix(".img")
        self._filler = folder / "filler"
        folder.mkdir()
        with self._image.open("wb") as image:
            image.truncate(_BYTES)
        subprocess.run(["mkfs.ext4", "-q", "-m", "0", "-b", "4096", self._image], check=True)
        self.mount()

    def mount(self):
        subprocess.run(["mount", "-o", "loop", self._image, self.folder], check=True)

    def unmount(self):
        command = ["umount", self.folder]
        until(lambda: not subprocess.run(command, capture_output=True).returncode)

    def cut_power(self):
        """Have the kernel drop all that has not reached the disk. It must then be mounted anew."""
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.ioctl(descriptor, _EXT4_IOC_SHUTDOWN, struct.pack("I", _WITHOUT_FLUSHING))
        finally:
            os.close(descriptor)

    def fill(self):
        with contextlib.suppress(OSError), self._filler.open("ab") as filler:
            for size in (1 << 20, 1 << 12):
                with contextlib.suppress(OSError):
                    while True:
                        os.posix_fallocate(filler.fileno(), filler.seek(0, os.SEEK_END), size)

    def free(self):
        self._filler.unlink(missing_ok=True)
