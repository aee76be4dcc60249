"""Holding on to the disk space that the bag needs to be finished.

The bag's writer keeps up to a megabyte in memory, and would notice a full disk only when it is too late.
So that much is really allocated, in a file without a name, and handed over whenever the bag is written to.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sm_filter_ros.errors import SmFilterError

_OVERHEAD = 47  # bytes that MCAP adds to a message, with its entry in the index
_FINISHING = 64 * 1024  # bytes for the types' definitions, the summary, the metadata and the plan


class Reserve:
    """Make one with `reserve_for`."""

    def __init__(self, descriptor: int, file: Path) -> None:
        self._descriptor, self._file = descriptor, file
        self._expected, self._began = 0, time.monotonic()

    def count(self, size: int) -> None:
        """Take note of a message of so many bytes that has gone to the bag."""
        self._expected += size + _OVERHEAD

    def hold(self, seconds: float) -> None:
        """Raises SmFilterError unless there is space to record for so long, and then to finish the bag."""
        written = self._file.stat().st_size
        rate = self._expected / max(time.monotonic() - self._began, 1.0)
        needed = max(self._expected - written, 0) + round(rate * seconds) + _FINISHING
        try:  # from where the bag ends, so that a limit on a file's size is met too
            os.posix_fallocate(self._descriptor, written, needed)
        except OSError as error:
            self.release()
            raise SmFilterError(
                f"The disk is full ({error.strerror}). Free some space, or give -o on another disk."
            ) from error

    def release(self) -> None:
        os.ftruncate(self._descriptor, 0)


@contextmanager
def reserve_for(file: Path) -> Iterator[Reserve]:
    """For the file that a bag's messages go to. The space is free again afterwards."""
    with tempfile.TemporaryFile(dir=file.parent) as holder:
        yield Reserve(holder.fileno(), file)
