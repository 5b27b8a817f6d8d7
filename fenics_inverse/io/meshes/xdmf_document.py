"""An XDMF file's elements and arrays, with its references and XIncludes followed."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...algebra.arrays import Array
from ..files import check_expansion
from ..hdf5 import numbers, reading
from .encodings import numbers_in, whole_numbers
from .validity import check_counts

_STEP = re.compile(r"(//?)([\w*]+)((?:\[[^\]]*\])*)")
_MOST_LINKS = 10**6
_DEEPEST = 20
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def setting(element: Element, *names: str, default: str = "") -> str:
    """The first of some attributes that is there, in lower case, as XDMF ignores the case."""
    given = {name.lower(): value for name, value in element.attrib.items()}
    return next((given[n.lower()] for n in names if n.lower() in given), default).strip().lower()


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
            return whole_numbers(numbers_in(text)) if whole else numbers_in(text)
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
                root = ElementTree.fromstring(path.read_bytes().lstrip())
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
            pointer = element.get("xpointer", "xpointer(/*)").strip()
            if steps := re.fullmatch(r"element\(([/\d]+)\)", pointer):
                pointer = re.sub(r"\d+", r"*[\g<0>]", steps[1])
            found = _select(top, re.sub(r"^xpointer\((.*)\)$", r"\1", pointer))
        elif reference:
            pointer = (element.text or "") if reference.upper() == "XML" else reference
            found = _select(self._top(home), pointer.strip())[:1]
        else:
            return [element]
        self._links += len(found)
        if depth > _DEEPEST or self._links > _MOST_LINKS:
            raise ValueError("its references go round in a circle.")
        return [end for target in found for end in self._resolved(target, depth + 1)]


def _select(top: Element, path: str) -> list[Element]:
    """The part of XPath that XDMF's writers use: names, places, attributes and `self::`."""
    if _STEP.sub("", path) or not path:
        raise ValueError(f"its reference {path!r} is not supported.")
    found = [top]
    for slashes, name, tests in _STEP.findall(path):
        parents = found if slashes == "/" else dict.fromkeys(e for f in found for e in f.iter())
        found = []
        for parent in parents:
            chosen = [child for child in parent if name in ("*", child.tag)]
            for test in re.findall(r"\[\s*(.*?)\s*\]", tests):
                chosen = _passing(chosen, test)
            found += chosen
    if not found:
        raise ValueError(f"its reference {path!r} leads nowhere.")
    return found


def _passing(elements: list[Element], test: str) -> list[Element]:
    if test.isdigit():
        return elements[int(test) - 1 : int(test)]
    if match := re.fullmatch(r"""@(\w+)\s*=\s*(["'])([^"']*)\2""", test):
        return [element for element in elements if element.get(match[1]) == match[3]]
    if re.fullmatch(r"self::\w+(\s+or\s+self::\w+)*", test):
        return [element for element in elements if element.tag in re.findall(r"::(\w+)", test)]
    raise ValueError(f"the condition [{test}] in a reference is not supported.")
