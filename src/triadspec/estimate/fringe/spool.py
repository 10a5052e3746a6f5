"""Arrays that wait in a file, so that memory does not grow with their number."""

import tempfile
import weakref
from dataclasses import dataclass
from typing import IO, Self

import numpy as np
from numpy.typing import NDArray

from triadspec.errors import MachineError


@dataclass(frozen=True)
class Entry:
    """Where an array lies in its file."""

    offset: int
    shape: tuple[int, ...]
    dtype: str


class Spool:
    """One process adds arrays, and any that it forks afterwards may read them."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        weakref.finalize(self, file.close)

    @classmethod
    def temporary(cls) -> Self:
        """In a file that has no name, so that not even a killed run leaves it behind."""
        return cls(tempfile.TemporaryFile())

    def put(self, array: NDArray) -> Entry:
        try:
            entry = Entry(self.file.seek(0, 2), array.shape, array.dtype.str)
            self.file.write(np.ascontiguousarray(array).data)
            self.file.flush()
        except OSError as error:
            raise MachineError(
                f"The fringe filter cannot keep its coefficients on disk: {error.strerror}. Make "
                "room, or name a larger scratch directory in the variable TMPDIR."
            ) from None
        return entry

    def get(self, entry: Entry) -> NDArray:
        """A view that reads only the parts that are used."""
        return np.memmap(self.file, entry.dtype, "r", entry.offset, entry.shape)
