"""The arrays in one of VTK's XML files: as text or base64, inline or appended, compressed or not."""

import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...algebra.arrays import Array
from ..files import check_expansion
from .encodings import numbers_in, unpacked, whole_numbers

_INTEGER_TYPES = {f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)}
NUMBER_TYPES = _INTEGER_TYPES | {"Float32", "Float64"}


class VTKFile:
    """Its `root` is the XML without the appended data."""

    def __init__(self, path: Path) -> None:
        self._path, self._unpacked, self._appended, self._raw = path, 0, b"", False
        content = path.read_bytes()
        if tag := re.search(rb"<AppendedData([^<>]*)>\s*_", content):  # raw bytes are not XML
            if (end := content.rfind(b"</AppendedData>")) < tag.end():
                raise ValueError("its appended data do not end. Is it cut short?")
            self._appended, self._raw = content[tag.end() : end], b"raw" in tag[1]
            content = content[: tag.end() - 1] + content[end:]
        try:
            self.root = ElementTree.fromstring(content.lstrip())
        except ElementTree.ParseError as error:
            raise ValueError(f"it is not complete XML ({error}). Is it cut short?") from None
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        wide = self.root.get("header_type") == "UInt64"
        self._header = np.dtype(self._order + ("u8" if wide else "u4"))

    def array(self, element: ElementTree.Element) -> Array:
        """Shape (tuples, components)."""
        if (kind := element.get("type", "")) not in NUMBER_TYPES:
            raise ValueError(f"it has an array of the type {kind!r} where numbers should be.")
        dtype, form = np.dtype(self._order + np.dtype(kind.lower()).str[1:]), element.get("format")
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if form == "ascii":
            values = numbers_in(text)
            values = values if dtype.kind == "f" else whole_numbers(values)
        elif form == "binary":
            values = np.frombuffer(self._payload(_from_base64(text.encode())), dtype)
        elif form == "appended":
            data = self._appended_at(int(element.attrib["offset"]))
            values = np.frombuffer(self._payload(data), dtype)
        else:
            raise ValueError(f"it has an array in the format {form!r}.")
        width = int(element.get("NumberOfComponents") or 1)
        if width < 1 or len(values) % width:
            raise ValueError("its arrays do not hold what it claims.")
        return values.reshape(-1, width)

    def _appended_at(self, offset: int) -> bytes | memoryview:
        if self._raw:
            return memoryview(self._appended)[offset:]
        starts = (int(e.attrib["offset"]) for e in self.root.iter() if "offset" in e.attrib)
        end = min((start for start in starts if start > offset), default=None)
        return _from_base64(self._appended[offset:end])

    def _payload(self, data: bytes | memoryview) -> bytes:
        step = self._header.itemsize
        count = int(np.frombuffer(data, self._header, 1)[0])
        if not (compressor := self.root.get("compressor")):
            return bytes(data[step : step + count])
        _, full, last, *packed = np.frombuffer(data, self._header, 3 + count).tolist()
        at, blocks = (3 + count) * step, []
        for number, length in enumerate(packed, 1):
            size = last if last and number == count else full
            self._unpacked += size
            check_expansion(self._unpacked, self._path)
            blocks.append(unpacked(compressor, bytes(data[at : at + length]), size))
            at += length
        return b"".join(blocks)


def _from_base64(text: bytes) -> bytes:
    """A header and its data may each have been encoded, and padded, on their own."""
    parts = re.findall(rb"[^=]+=*", b"".join(text.split()))
    return b"".join(base64.b64decode(part, validate=True) for part in parts)
