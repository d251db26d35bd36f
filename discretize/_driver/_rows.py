"""The rows of a run, in memory that follows the output."""

import numpy as np

from odesys._arrays import Array
from odesys._errors import InputError

_DEFAULT_BYTES = 2**29
_MOST_BYTES = 2**34


class Rows:
    """Keeps every stride-th row, and the last.

    A row's first entry is a certificate, which is summed over the steps since the row
    before. If the rows outgrow their memory, every other one goes and the stride doubles.
    """

    def __init__(self, first: Array, steps: int, stride: int | None, *, may_stop: bool) -> None:
        self.stride = min(stride or 1, steps)
        most = max((_MOST_BYTES if stride else _DEFAULT_BYTES) // first.nbytes, 4)
        if not may_stop and steps // self.stride + 2 > most:
            if stride:
                raise InputError(
                    f"With stride={stride} the rows need {steps // stride * first.nbytes / 1e9:.3g}"
                    f" GB; choose a stride of at least {steps // (most - 2) + 1}."
                )
            self.stride = steps // (most - 2) + 1
        self._most = min(most, steps // self.stride + 2)
        self.table = np.empty((min(self._most, 256) if may_stop else self._most, first.size))
        self.table[0] = first
        self.steps = 0

    def reserve(self) -> int:
        """Make room, and give the number of steps up to which there is room."""
        if self.steps >= (len(self.table) - 1) * self.stride:
            if len(self.table) < self._most:
                table = np.empty((min(4 * len(self.table), self._most), self.table.shape[1]))
                table[: len(self.table)] = self.table
                self.table = table
            else:
                self._thin()
        return (len(self.table) - 1) * self.stride

    def add(self, row: Array) -> None:
        """Record the next step."""
        write_row(self.table, self.steps, self.stride, row)
        self.steps += 1

    def finish(self) -> tuple[Array, Array]:
        """Give the step index and the contents of each row."""
        index = np.minimum(np.arange(0, self.steps + self.stride, self.stride), self.steps)
        rows = self.table[: index.size]
        return index, rows if 2 * len(rows) > len(self.table) else rows.copy()

    def _thin(self) -> None:
        last = len(self.table) - 1
        for i in range(1, (last + 1) // 2 + 1):
            pair = self.table[2 * i - 1 : 2 * i + 1]
            self.table[i] = np.concatenate([[pair[:, 0].sum()], pair[-1, 1:]])
        self.stride *= 2


def write_row(table: Array, k: int, stride: int, row: Array) -> None:
    """Write the row of step k + 1, over that of the step before if that one is not kept."""
    i = k // stride + 1
    if k % stride:
        row[0] += table[i, 0]
    table[i] = row
