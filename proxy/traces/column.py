"""A number for each request, in a temporary file, so that memory does not grow with a trace."""

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

CHUNK = 1 << 16


class Column:
    def __init__(self, dtype: DTypeLike) -> None:
        self.length = 0
        self.dtype = np.dtype(dtype)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def append(self, values: ArrayLike) -> None:
        self.write(self.length, values)

    def write(self, start: int, values: ArrayLike) -> None:
        array = np.asarray(values, self.dtype)
        self._file.seek(start * self.dtype.itemsize)
        self._file.write(array.tobytes())
        self.length = max(self.length, start + len(array))

    def truncate(self, length: int) -> None:
        self._file.truncate(length * self.dtype.itemsize)
        self.length = length

    def read(self, start: int = 0, count: int | None = None) -> NDArray[Any]:
        self._file.seek(start * self.dtype.itemsize)
        size = -1 if count is None else count * self.dtype.itemsize
        return np.frombuffer(self._file.read(size), self.dtype)

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[NDArray[Any]]:
        stop = self.length if stop is None else stop
        return (self.read(at, min(CHUNK, stop - at)) for at in range(start, stop, CHUNK))
