"""How results and models show themselves in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

_MOST_ENTRIES = 6


def card(lines: Iterable[str], headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """HTML for some lines of text above a table."""

    def row(tag: str, cells: Sequence[str]) -> str:
        style = 'style="text-align: left"'
        return "<tr>" + "".join(f"<{tag} {style}>{_text(c)}</{tag}>" for c in cells) + "</tr>"

    table = row("th", headings) + "".join(row("td", cells) for cells in rows)
    return f"<div><p>{'<br>'.join(map(_text, lines))}</p><table>{table}</table></div>"


def _text(label: object) -> str:
    """Neither HTML nor, since each dollar sign stands apart, a formula."""
    return escape(str(label)).replace("$", "<span>$</span>")


def kind_of(value: Any) -> str:
    """What a parameter's value is: a function's element and size, or a count of numbers."""
    if isinstance(value, np.ndarray):
        return "a number" if value.size == 1 else f"{value.size} numbers"
    space = value.function_space
    element, size = space.ufl_element(), space.dofmap.index_map.size_global
    family = "DG" if element.discontinuous else element.family_name
    return f"a {family}{element.degree} field of {size * space.dofmap.index_map_bs:,} values"


def extent_of(value: Any) -> str:
    """Its few entries, or its range. A field on several ranks gives none, so that no rank waits."""
    if not isinstance(value, np.ndarray):
        if value.function_space.mesh.comm.size > 1:
            return ""
        value = value.x.array
    elif value.size <= _MOST_ENTRIES:
        return ", ".join(f"{entry:.4g}" for entry in value.ravel())
    low, high = (f"{end:.3g}" for end in (value.min(), value.max()))
    return low if low == high else f"{low} to {high}"
