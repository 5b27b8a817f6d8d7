"""An XDMF file's elements and arrays, with its references and XIncludes followed."""

import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...algebra.arrays import Array
from ..files import check_expansion, decoded
from ..hdf5 import numbers, reading
from .validity import check_counts

_MOST_LINKS = 10**6
_DEEPEST = 20
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def setting(element: Element, *names: str, default: str = "") -> str:
    """The first of some attributes that is there, in lower case, as XDMF ignores the case."""
    given = {name.lower(): value for name, value in element.attrib.items()}
    return next((given[n.lower()] for n in names if n.lower() in given), default).strip().lower()


def whole_numbers(values: Array) -> Array:
    if not ((values == np.round(values)) & (abs(values) < 2**53)).all():
        raise ValueError("it has a count or an index that is not a whole number.")
    return values.astype(np.int64)


class Document:
    """A file, whose XML is `root`, and the files that it points to."""

    is_whole = True  # whether `array` gives all the rows

    def __init__(self, path: Path) -> None:
        self._tops: dict[Path, Element] = {}
        self._homes: dict[Element, Path] = {}
        self._arrays: dict[Element, Array] = {}
        self._links = 0
        self.root = self._top(path)[0]

    def children(self, parent: Element, tag: str, depth: int = 0) -> Iterator[Element]:
        for child in parent:
            for element in self._resolved(child, depth):
                if element.tag == tag:
                    yield element

    def array(self, item: Element) -> Array:
        """The values of a DataItem."""
        if item not in self._arrays:
            shape = [int(size) for size in item.get("Dimensions", "").split()]
            check_counts(0, shape[0] / 3 if shape else 0)
            values = self._values(item, math.prod(shape))
            if shape and values.size != math.prod(shape):
                raise ValueError(
                    f"an array claims the shape {shape}, but holds {values.size} values."
                )
            self._arrays[item] = np.atleast_1d(values.reshape(shape) if shape else values)
        return self._arrays[item]

    def heavy_file(self, item: Element) -> tuple[Path, str]:
        """The file that holds a DataItem's values, and in HDF5 their name there."""
        text = (item.text or "").strip()
        name, _, key = text.rpartition(":") if setting(item, "Format") == "hdf" else (text, "", "")
        if not (heavy := self._homes[item].parent / name.strip()).is_file():
            raise ValueError(f"its arrays are in {heavy}, which is not there.")
        return heavy, key

    def _values(self, item: Element, count: int) -> Array:
        if (kind := setting(item, "ItemType", "Type", default="uniform")) != "uniform":
            raise ValueError(f"it has a DataItem of the type {kind!r}, which is not supported.")
        text, form = (item.text or "").strip(), setting(item, "Format", default="xml")
        number = setting(item, "NumberType", "DataType")
        if any(child.tag.endswith("include") for child in item):
            raise ValueError(
                "a DataItem includes its text from another file, which is not supported."
            )
        if form == "xml":  # DOLFINx gives its tags no type
            whole = _KINDS.get(number, "f") != "f" if number else not re.search("[.a-zA-Z]", text)
            values = np.loadtxt([text.replace("\n", " ")], comments=None) if text else np.zeros(0)
            return whole_numbers(values) if whole else values
        if form not in ("hdf", "binary") or setting(item, "Compression", default="raw") != "raw":
            raise ValueError(f"its arrays have the format {form!r}. Save them as HDF or XML.")
        heavy, key = self.heavy_file(item)
        if form == "binary":
            order = {"big": ">", "little": "<"}.get(setting(item, "Endian"), "=")
            size = "1" if "char" in number else setting(item, "Precision", default="4")
            dtype = np.dtype(order + _KINDS[number or "float"] + size)
            most = min(count, heavy.stat().st_size)
            return np.fromfile(heavy, dtype, most, offset=int(setting(item, "Seek", default="0")))
        with reading(heavy) as file:
            if key not in file:
                raise ValueError(f"{heavy} has no array {key}.")
            check_expansion(numbers(file, key).nbytes, heavy)
            return np.asarray(file[key][()])

    def _top(self, path: Path) -> Element:
        """An element above a file's root, where paths begin."""
        if path not in self._tops:
            if not path.is_file():
                raise ValueError(f"it includes {path}, which is not there.")
            try:
                root = ElementTree.fromstring(decoded(path.read_bytes(), path).lstrip())
            except ElementTree.ParseError as error:
                raise ValueError(f"it is not complete XML ({error}).") from None
            self._homes |= dict.fromkeys(root.iter(), path)
            self._tops[path] = Element("")
            self._tops[path].append(root)
        return self._tops[path]

    def _resolved(self, element: Element, depth: int) -> list[Element]:
        home, reference = self._homes[element], element.get("Reference")
        if element.tag.endswith("}include") and element.get("parse", "xml") == "xml":
            top = self._top(home.parent / href if (href := element.get("href")) else home)
            found = _select(top, element.get("xpointer", "/*"))
        elif reference:
            pointer = (element.text or "") if reference.upper() == "XML" else reference
            found = _select(self._top(home), pointer)[:1]
        else:
            return [element]
        self._links += len(found)
        if depth > _DEEPEST or self._links > _MOST_LINKS:
            raise ValueError("its references go round in a circle.")
        return [end for target in found for end in self._resolved(target, depth + 1)]


def _select(top: Element, pointer: str) -> list[Element]:
    """ElementTree's XPath, and the two further kinds of pointer that XDMF's writers use."""
    path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
    if path.startswith("element("):
        return [functools.reduce(lambda e, n: e[int(n) - 1], re.findall(r"\d+", path), top)]
    tags = re.findall(r"self::(\w+)", path)
    found = top.findall("." + re.sub(r"\[\s*self::[^\]]*\]$", "", path))
    if not (found := [element for element in found if not tags or element.tag in tags]):
        raise ValueError(f"its reference {path!r} leads nowhere.")
    return found
