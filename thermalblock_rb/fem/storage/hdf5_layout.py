"""An HDF5 file laid out in memory, so that plain writes can fill it.

After a failed write, as on a full disk, HDF5 cannot close its file and aborts the process. So it
never sees the disk: it only says which bytes describe the arrays, and where each array belongs.
"""

import io
from collections.abc import Mapping
from typing import BinaryIO, NamedTuple

import h5py


class Dataset(NamedTuple):
    """The shape of a contiguous array, and its type as NumPy writes it."""

    shape: tuple[int, ...]
    dtype: str


class Layout:
    """An HDF5 file that holds `datasets`, by their paths in it.

    Attributes:
        offsets: Where the bytes of each data set start.
        size: The file's length in bytes.
    """

    def __init__(self, datasets: Mapping[str, Dataset]) -> None:
        self._file = _SparseFile()
        self.offsets: dict[str, int] = {}
        with h5py.File(self._file, "w") as file:
            for path, dataset in datasets.items():
                options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                created = file.create_dataset(path, dataset.shape, dataset.dtype, dcpl=options)
                self.offsets[path] = created.id.get_offset()
        self.size = self._file.size

    def write_metadata(self, stream: BinaryIO) -> None:
        """Write all but the arrays. Do this first: it may put zeros in their places."""
        for number, page in sorted(self._file.pages.items()):
            stream.seek(number * _SparseFile.PAGE)
            stream.write(page)
        stream.truncate(self.size)


class _SparseFile:
    """A file in memory that keeps only the pages that were written to."""

    PAGE = 2**12

    def __init__(self) -> None:
        self.pages: dict[int, bytearray] = {}
        self.size = 0
        self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}
        self._position = origins[whence] + offset
        return self._position

    def tell(self) -> int:
        return self._position

    def read(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            number, start = divmod(self._position + len(data), self.PAGE)
            page = self.pages.get(number, bytes(self.PAGE))
            data += page[start : start + count - len(data)]
        self._position += count
        return bytes(data)

    def write(self, data: bytes) -> None:
        rest = memoryview(bytes(data))
        while rest:
            number, start = divmod(self._position, self.PAGE)
            count = min(len(rest), self.PAGE - start)
            page = self.pages.setdefault(number, bytearray(self.PAGE))
            page[start : start + count] = rest[:count]
            rest = rest[count:]
            self._position += count
        self.size = max(self.size, self._position)

    def truncate(self, size: int) -> None:
        self.size = size

    def flush(self) -> None:
        """h5py asks for this, and memory needs none."""
