"""The materials that are put into tanks."""

from collections.abc import Iterable

from .. import Material

# Against water, any value beyond these acts the same.
_NAMED = {"insulator": Material(1e-3, relative=True), "conductor": Material(1e2, relative=True)}


def named_materials(words: Iterable[str]) -> dict[str, Material]:
    """From words such as "insulator", "agar=0.2", "agar=0.1:0.4" and "agar=?", with values in S/m."""
    materials = {}
    for word in words:
        name, has_value, value = (part.strip() for part in word.partition("="))
        if name in materials:
            raise ValueError(f"The material {name!r} is given twice.")
        try:
            materials[name] = _with_value(value) if has_value and name else _NAMED[name]
        except (KeyError, ValueError, TypeError):
            raise ValueError(
                f"{word!r} is no material. Give {' or '.join(_NAMED)}, or a name with its "
                "conductivity, as in agar=0.2, agar=0.1:0.4 or agar=?."
            ) from None
    return materials


def _with_value(text: str) -> Material:
    if ":" not in text:
        return Material(None if text == "?" else float(text))
    low, high = (float(limit) if limit else None for limit in text.split(":"))
    return Material((low, high))
