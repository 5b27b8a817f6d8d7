"""EIT data in words."""

import numpy as np

from ..toolkit import Array
from .data import EITData, balanced_currents
from .mistakes import sign_mistake
from .noise import estimate_noise
from .patterns import ungrounded


def describe(data: EITData) -> str:
    """What was understood of some data, one fact to a line."""
    used = np.isfinite(data.voltages)
    amplitudes, voltages = abs(data.currents).max(axis=0), data.voltages[used]
    lines = {
        "electrodes": str(len(data.currents)),
        "patterns": f"{data.currents.shape[1]}, {_kind(balanced_currents(data))}",
        "channels": f"{data.measurements.shape[1]}, {_kind(data.measurements)}",
        "values": f"{used.sum()} of {used.size} possible",
        "currents": f"{1e3 * amplitudes.min():.4g} to {1e3 * amplitudes.max():.4g} mA",
    }
    if voltages.any():
        lines["voltages"] = f"{voltages.min():.4g} to {voltages.max():.4g} V"
        lines["noise"] = _noise(ungrounded(data, by_differences=not used.all()))
        if mistake := sign_mistake(data, _on_a_ring(data)):
            lines["warning"] = f"If the electrodes lie in order on one ring: {mistake}"
    if len(idle := np.flatnonzero(~(data.currents.any(axis=1) | data.measurements.any(axis=1)))):
        lines["unused"] = "electrode " + ", ".join(map(str, idle + 1))
    return "\n".join(f"{name + ':':12}{text}" for name, text in lines.items())


def _kind(patterns: Array) -> str:
    widths = np.count_nonzero(patterns, axis=0)
    kinds = {1: "single electrodes", 2: "pairs of electrodes"}
    kind = (
        kinds.get(widths[0], "several electrodes at once")
        if not np.ptp(widths)
        else "of mixed kinds"
    )
    return f"{kind}, of which {np.linalg.matrix_rank(patterns)} are independent"


def _noise(data: EITData) -> str:
    used = np.isfinite(data.voltages)
    if not used.any() or (deviations := estimate_noise(data)) is None:
        return "unknown, as there are too few reciprocal or repeated measurements"
    fraction = np.linalg.norm(deviations[used]) / np.linalg.norm(data.voltages[used])
    typical = 1e3 * np.median(deviations[used])
    return f"about {100 * fraction:.2g} % of the signal, and typically {typical:.2g} mV"


def _on_a_ring(data: EITData) -> Array:
    """Roughly the voltages of a homogeneous disk, from its Neumann function."""
    count = len(data.currents)
    apart = abs(np.subtract.outer(np.arange(count), np.arange(count)))
    resistances = -np.log(np.sin(np.pi * np.maximum(apart, 0.1) / count))
    return (data.measurements - data.measurements.mean(axis=0)).T @ resistances @ data.currents
