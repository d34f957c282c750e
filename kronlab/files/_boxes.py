"""The boxes of a HEIC or AVIF file (ISO/IEC 23008-12), for what the decoders do not report."""

import io
import struct
from collections.abc import Iterator

_VITAL = (b"meta", b"mdat", b"moov")
_IN_THIS_FILE = 0  # the way to find an item's data: by its offset from the start of the file


def boxes(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the kind and body of each box. A phone may append anything after the last."""
    start = 0
    while start + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, start)
        header = 8
        if size == 1:  # the true size follows, in 64 bits
            size = int.from_bytes(data[start + 8 : start + 16])
            header = 16
        if size == 0:  # the box runs to the end of the file
            size = len(data) - start
        end = start + max(size, header)
        if end > len(data) and kind in _VITAL:
            raise OSError(f"its {kind.decode()} box runs past the end of the file")
        yield kind, data[start + header : end]
        start = end


def bytes_needed(iloc: bytes) -> int:
    """Return how long the file must be to hold every item that an ``iloc`` box places in it."""
    # The box starts by saying how many bytes each of its fields takes.
    version = iloc[0]
    offset_size, length_size = divmod(iloc[4], 16)
    base_size, index_size = divmod(iloc[5], 16)
    number_size = 2 if version < 2 else 4
    stream = io.BytesIO(iloc[6:])

    def take(size: int) -> int:
        field = stream.read(size)
        if len(field) < size:
            raise OSError("its list of items is incomplete")
        return int.from_bytes(field)

    needed = 0
    for _ in range(take(number_size)):
        take(number_size)  # the item's number
        method = take(2) if version > 0 else _IN_THIS_FILE
        take(2)  # which file holds it
        base = take(base_size)
        for _ in range(take(2)):  # its pieces
            if version > 0:
                take(index_size)
            offset = take(offset_size)
            length = take(length_size)
            if method == _IN_THIS_FILE:
                needed = max(needed, base + offset + length)
    return needed


def main_properties(meta: dict[bytes, bytes]) -> list[tuple[bytes, bytes]]:
    """Return the property boxes of the main picture, and none of a thumbnail or a gain map."""
    parts = dict(boxes(meta.get(b"iprp", b"")))
    if b"ipma" not in parts or b"pitm" not in meta:
        return []
    main_item = int.from_bytes(meta[b"pitm"][4:])
    properties = list(boxes(parts[b"ipco"]))

    # The box ipma links each item to its properties, which it counts from 1.
    version, flags = parts[b"ipma"][0], parts[b"ipma"][3]
    item_size = 4 if version > 0 else 2
    link_size = 2 if flags & 1 else 1
    essential = 1 << (8 * link_size - 1)  # a link's top bit is no part of its number
    stream = io.BytesIO(parts[b"ipma"][8:])
    while item := stream.read(item_size):
        (count,) = stream.read(1)
        links = [int.from_bytes(stream.read(link_size)) & ~essential for _ in range(count)]
        if int.from_bytes(item) == main_item:
            return [properties[link - 1] for link in links if link > 0]
    return []
