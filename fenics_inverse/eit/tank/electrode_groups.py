"""Electrodes as named parts of a mesh's boundary."""

import re

from ... import Domain


def electrode_tags(domain: Domain) -> list[int]:
    """The facet tags that are named electrode_1, electrode_2 and so on, in that order."""
    matches = {
        name: re.fullmatch(r"electrode[_ -]?(\d{1,9})", name.strip().lower())
        for name in domain.facet_names
    }
    found = sorted(
        (int(match[1]), domain.facet_names[name]) for name, match in matches.items() if match
    )
    numbers = [number for number, _ in found]
    if len(numbers) < 2:
        raise ValueError(
            "A tank's mesh needs boundary groups named electrode_1, electrode_2 and so on. This "
            f"one has {', '.join(map(repr, list(domain.facet_names)[:10])) or 'no named groups'}."
        )
    if numbers != list(range(1, len(numbers) + 1)):
        raise ValueError(
            f"The mesh's electrodes must count from 1 with no gap, but they are {numbers}."
        )
    return [tag for _, tag in found]
