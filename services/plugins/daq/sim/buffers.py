"""The computer's buffers between a program and the board. Each has a row for each line."""

from collections import deque

import numpy as np

from .span import Volts


class SampleQueue:
    """Samples that wait their turn. It takes memory only for those that it holds."""

    def __init__(self, rows: int) -> None:
        self._blocks: deque[Volts] = deque()
        self._rows = rows
        self.added = self.taken = 0

    def __len__(self) -> int:
        return self.added - self.taken

    def add(self, block: Volts) -> None:
        if block.shape[1]:
            self._blocks.append(block)
            self.added += block.shape[1]

    def take(self, count: int) -> Volts:
        """Remove the oldest `count` samples, or all if there are fewer."""
        parts = [np.empty((self._rows, 0))]
        while count and self._blocks:
            block = self._blocks.popleft()
            if block.shape[1] > count:
                self._blocks.appendleft(block[:, count:])
            parts.append(block[:, :count])
            count -= parts[-1].shape[1]
            self.taken += parts[-1].shape[1]
        return np.concatenate(parts, axis=1)


class OutputRing:
    """A ring that the board goes round, so that it can meet old samples again."""

    def __init__(self, rows: int, size: int, fifo_size: int) -> None:
        self.size, self._length = size, size + fifo_size
        self._samples = np.zeros((rows, self._length))
        self.written = self.generated = 0

    def add(self, block: Volts) -> None:
        self.written = max(self.written, self.generated)
        count = block.shape[1]
        self._samples[:, self._places(self.written, count)] = block
        self.written += count

    def take(self, count: int) -> Volts:
        self.generated += count
        return self._samples[:, self._places(self.generated - count, count)]

    def _places(self, first: int, count: int) -> slice | np.ndarray:
        first %= self._length
        if first + count <= self._length:
            return slice(first, first + count)
        return np.arange(first, first + count) % self._length
