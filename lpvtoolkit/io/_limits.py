"""The size of what a file would unpack to, found without unpacking it."""

import math
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import scipy.io

from lpvtoolkit.errors import LPVValueError

MAX_BYTES = 16e9  # 2,000 states on 500 points
_COMPRESSED = 15  # MATLAB's tag for a compressed variable
_HEAD = 4096  # compressed bytes; ample for the code tables and the tag that follows them


def check_size(size: float, limit: float) -> None:
    """Refuse data past the limit."""
    if size > limit:
        raise LPVValueError(
            f"The data would unpack to {size / 1e9:.3g} GB, and the limit is {limit / 1e9:.3g} GB. "
            "Raise it with max_bytes= (--max-bytes) if the memory allows."
        )


def npz_size(path: Path) -> float:
    """From the arrays' headers, with every number counted as a double."""
    total = 0.0
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            declared = 0
            if member.filename.endswith(".npy"):
                with archive.open(member) as stream:
                    is_first = np.lib.format.read_magic(stream) == (1, 0)
                    read = (
                        np.lib.format.read_array_header_1_0
                        if is_first
                        else np.lib.format.read_array_header_2_0
                    )
                    shape, _, dtype = read(stream)
                declared = math.prod(shape) * max(dtype.itemsize, 8)
            total += max(member.file_size, declared)
    return total


def mat4_size(path: Path) -> float:
    """From each variable's shape. Version 4 is not compressed."""
    shapes = [shape for _, shape, kind in scipy.io.whosmat(path) if kind != "sparse"]
    return max(path.stat().st_size, 8.0 * sum(math.prod(map(int, shape)) for shape in shapes))


def mat5_size(path: Path) -> float:
    """From each variable's tag and shape. It also finds a file that has been cut short."""
    total = 0
    end = path.stat().st_size
    with path.open("rb") as stream:
        order = "<" if stream.read(128)[126:] == b"IM" else ">"
        while stream.tell() + 8 <= end:
            kind, length = struct.unpack(order + "II", stream.read(8))
            following = stream.tell() + length
            if following > end:
                raise LPVValueError(
                    "The file is cut short. Copy or save it again, in Octave with -v7."
                )
            if kind == _COMPRESSED:
                head = zlib.decompressobj().decompress(stream.read(min(length, _HEAD)), 8)
                length = struct.unpack(order + "II", head)[1]
            total += length
            stream.seek(following)
    try:
        shapes = [shape for _, shape, kind in scipy.io.whosmat(path) if kind != "sparse"]
    except (TypeError, ValueError):  # SciPy cannot list MATLAB's objects
        shapes = []
    return max(total, 8.0 * sum(math.prod(shape) for shape in shapes))


def hdf5_size(path: Path) -> float:
    """From the shapes of the datasets. Data that lies in other files is refused."""
    import h5py

    sizes: list[float] = []

    def visit(name: str, link: object) -> None:
        item = None if isinstance(link, h5py.ExternalLink) else file[name]
        is_dataset = isinstance(item, h5py.Dataset)
        if item is None or (is_dataset and (item.external or item.is_virtual)):
            raise LPVValueError(
                f"{name} refers to another file, as no MATLAB file does. Save it again."
            )
        if is_dataset:
            sizes.append(8.0 * math.prod(item.shape or ()))

    with h5py.File(path, "r") as file:
        names: list[tuple[str, object]] = []
        file.visititems_links(lambda name, link: names.append((name, link)))
        for name, link in names:
            visit(name, link)
    return sum(sizes)
