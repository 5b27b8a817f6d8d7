"""Compare two files of `defaults.py --out`, on the runs that both hold.

    python compare_runs.py BEFORE.json AFTER.json [--tolerance 1e-6] [--list]

A ratio is the error after over the error before. An error of 1 is that of a flat image.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

type Run = dict[str, Any]


def read(path: Path) -> dict[tuple[str, str, str], Run]:
    return {(run["model"], run["trial"], run["kind"]): run for run in json.loads(path.read_text())}


def agree(before: Run, after: Run, tolerance: float) -> bool:
    """Whether two runs took the same steps to the same end."""
    if any(before[key] != after[key] for key in ("converged", "stop_reason")):
        return False
    first, second = (np.append(r["history"], [r["error"], r["level"]]) for r in (before, after))
    return first.shape == second.shape and np.allclose(first, second, rtol=tolerance, atol=0)


def figures(pairs: list[tuple[Run, Run]], tolerance: float) -> dict[str, str]:
    errors, seconds, converged = (
        np.array([[run[key] for run in pair] for pair in pairs]).T
        for key in ("error", "seconds", "converged")
    )
    ratios = errors[1] / errors[0]
    return {
        "same history": f"{sum(agree(*pair, tolerance) for pair in pairs)}/{len(pairs)}",
        "mean ratio": f"{np.exp(np.log(ratios).mean()):.3f}",
        "worst ratio": f"{ratios.max():.3f}",
        "worst error": "{:.3f} > {:.3f}".format(*errors.max(axis=1)),
        "unconverged": "{} > {}".format(*np.sum(~converged, axis=1)),
        "time ratio": f"{seconds[1].sum() / seconds[0].sum():.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs=2, type=Path)
    parser.add_argument("--tolerance", type=float, default=1e-6, help="relative, for a history")
    parser.add_argument("--list", action="store_true", help="name each run that differs")
    options = parser.parse_args()
    before, after = map(read, options.files)
    pairs = {key: (run, after[key]) for key, run in before.items() if key in after}
    if not pairs:
        parser.error("The files have no run in common.")
    print(f"{len(pairs)} runs in common, of {len(before)} and {len(after)}. Means are geometric.")
    groups: dict[str, list[tuple[Run, Run]]] = {}
    for field in ("model", "kind"):
        for pair in pairs.values():
            groups.setdefault(pair[0][field], []).append(pair)
    groups["all"] = list(pairs.values())
    rows = {name: figures(group, options.tolerance) for name, group in groups.items()}
    for name, cells in [("", rows["all"]), *((name, row.values()) for name, row in rows.items())]:
        print(f"{name:11}", *(f"{cell:>14}" for cell in cells))
    for key, pair in pairs.items():
        if options.list and not agree(*pair, options.tolerance):
            ends = (f"{r['error']:.4f}, {r['stop_reason']} at {len(r['history'])}" for r in pair)
            print(f"{', '.join(key)}: {' > '.join(ends)}")


if __name__ == "__main__":
    main()
