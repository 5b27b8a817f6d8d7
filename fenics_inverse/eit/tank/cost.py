"""How much time and memory a reconstruction will take, roughly, before any is spent."""

import os

_BYTES_PER_NODE = {2: 5e3, 3: 1.3e4}  # without the fields
_BYTES_PER_FIELD = 60  # per node, for each independent source or detector
_SECONDS_PER_NODE = {2: 1e-3, 3: 1.5e-3}  # at 10⁴ nodes and 16 electrodes


def seconds_for(nodes: float, dim: int, electrodes: int) -> float:
    return _SECONDS_PER_NODE[dim] * nodes * max(nodes / 1e4, 1) ** 0.2 * max(electrodes / 16, 1)


def check_memory(nodes: float, dim: int, electrodes: int, ranks: int, cause: str) -> None:
    """Refuse a mesh that cannot fit. Several ranks may have a machine each."""
    needed = nodes * (_BYTES_PER_NODE[dim] + 2 * _BYTES_PER_FIELD * electrodes)
    present = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE")
    if needed > ranks * present:
        time = duration(seconds_for(nodes, dim, electrodes))
        raise MemoryError(
            f"{cause} give about {nodes:.0e} nodes. They would take {time} and "
            f"{needed / 2**30:.0f} GiB, and this machine has {present / 2**30:.0f}."
        )


def duration(seconds: float) -> str:
    return f"{seconds / 3600:.0f} hours" if seconds > 7000 else f"{seconds / 60:.0f} minutes"
