"""Check the sizes that a MATLAB file declares, since SciPy allocates before it reads."""

from __future__ import annotations

import math
import struct
from pathlib import Path

_MATRIX, _COMPRESSED = 14, 15
_CONTAINERS, _SIZELESS = (1, 2, 3), (5, 16, 17)
_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}


def check_sizes(path: Path) -> None:
    """Raise ValueError if an uncompressed element of a version 5 file outgrows what holds it."""
    end, position = path.stat().st_size, 128
    with path.open("rb") as file:
        order = _ORDERS.get(file.read(128)[124:])
        while order and position + 8 <= end:
            file.seek(position)
            start = file.read(64).ljust(64, b"\0")
            kind, size, _, _, flags, _, _, length, *shape = struct.unpack(f"{order}16I", start)
            position += 8
            if kind >> 16:
                continue  # A value of up to four bytes lies within its tag.
            if kind != _MATRIX:
                if position + size > end:
                    raise ValueError(f"it declares {size} bytes where {end - position} remain")
                position += size if kind == _COMPRESSED else size + -size % 8
            elif size and flags & 255 not in _SIZELESS:
                # The elements of a matrix follow its tag, so the loop goes on to visit them.
                count = math.prod(shape[: length // 4])
                if count * (8 if flags & 255 in _CONTAINERS else 1) > max(min(size, end), 10**6):
                    raise ValueError(f"it declares {count} values in {size} bytes")
