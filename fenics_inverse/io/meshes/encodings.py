"""How mesh files spell and pack their numbers."""

import lzma
import warnings
import zlib

import numpy as np

from ...algebra.arrays import Array


def numbers_in(text: str | bytes) -> Array:
    """The numbers between white space."""
    if not text.strip():
        return np.zeros(0)
    try:
        with warnings.catch_warnings(action="error"):  # an older NumPy would stop with a warning
            return np.fromstring(text, sep=" ")
    except (ValueError, DeprecationWarning):
        raise ValueError("it has other text where numbers should be.") from None


def whole_numbers(values: Array) -> Array:
    is_float = values.dtype.kind == "f"
    if is_float and not ((values == np.round(values)) & (abs(values) < 2**53)).all():
        raise ValueError("it has a count or an index that is not a whole number.")
    return values.astype(np.int64)


def unpacked(compressor: str, block: bytes, size: int) -> bytes:
    """A block that one of VTK's compressors packed. No more than its size is ever unpacked."""
    if compressor == "vtkZLibDataCompressor":
        whole = zlib.decompressobj().decompress(block, size + 1)
    elif compressor == "vtkLZMADataCompressor":
        whole = lzma.LZMADecompressor(memlimit=2**30).decompress(block, size + 1)
    elif compressor == "vtkLZ4DataCompressor":
        whole = _lz4(block, size)
    else:
        raise ValueError(f"it is packed by {compressor}, which is not supported.")
    if len(whole) != size:
        raise ValueError("a compressed array does not hold what it claims.")
    return whole


def _lz4(block: bytes, size: int) -> bytes:
    """LZ4's blocks alternate between literal bytes and copies of earlier output."""
    out, at = bytearray(), 0

    def length(count: int) -> int:
        nonlocal at
        more = count == 15
        while more:
            count, more, at = count + block[at], block[at] == 255, at + 1
        return count

    while at < len(block) and len(out) <= size:
        token, at = block[at], at + 1
        count = length(token >> 4)
        out += block[at : at + count]
        if (at := at + count) >= len(block):
            break
        back, at = block[at] + 256 * block[at + 1], at + 2
        count = min(4 + length(token & 15), size)
        if not 0 < back <= len(out):
            raise ValueError("a compressed array is damaged.")
        out += (out[len(out) - back : len(out) - back + count] * (count // back + 1))[:count]
    return bytes(out)
