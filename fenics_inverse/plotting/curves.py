"""The convergence and the data fit of a run, and the choice of a damping or a weight."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from ..analysis.l_curve import LCurve
from ..inversion.result import Result, communicator
from ..krylov.basis import KrylovBasis
from ..model.data.recognising import layout_of
from .canvas import Target, drawn, literal

_MOST_POINTS = 20_000


def plot_convergence(
    results: Result | Mapping[str, Result],
    *,
    errors: Sequence[float] | Mapping[str, Sequence[float]] | None = None,
    path: Target = None,
    show: bool | None = None,
) -> Figure | None:
    """The misfit, the penalty and the inner steps of each outer iteration.

    Args:
        results: A result, or several by label.
        errors: Each iteration's error against a truth, as a callback can record it.
        path: As for `plot`.
        show: As for `plot`.

    Example:
        >>> import fenics_inverse as fi
        >>> figure = fi.plot_convergence(fi.reconstruct(*fi.toy_problem()), path="convergence.png")
    """
    runs = results if isinstance(results, Mapping) else {"": results}
    curves: dict[str, Mapping[str, Sequence[float]]] = {
        "misfit / noise": {k: [i.misfit for i in r.history] for k, r in runs.items()},
        "penalty R": {k: [i.penalty for i in r.history] for k, r in runs.items()},
        "inner steps": {k: r.inner_iterations for k, r in runs.items()},
    }
    if errors is not None:
        curves["relative error"] = errors if isinstance(errors, Mapping) else {"": errors}

    def draw(figure: Figure) -> None:
        figure.set_size_inches(3.4 * len(curves), 3.2)
        panels = figure.subplots(1, len(curves))
        for axes, (quantity, series) in zip(panels, curves.items(), strict=True):
            for label, values in series.items():
                style = {"label": literal(label), "color": f"C{[*runs, *series].index(label)}"}
                axes.plot(np.arange(1, len(values) + 1), values, ".-", **style)
            axes.set(xlabel="outer iteration", ylabel=quantity)
            axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
            every = np.concatenate([np.zeros(0), *series.values()])
            if len(every) and every.max() > 10 * every.min() > 0:
                axes.set_yscale("log")
        panels[0].axhline(1, color="k", linestyle=":")
        low, high = panels[0].get_ylim()
        panels[0].set_ylim(min(low, 0.8), max(high, 1.2))  # or round-off would fill the axis
        if len(runs) > 1:
            panels[0].legend(handles=panels[0].lines[:-1], fontsize="small")  # also "_old"

    return drawn(communicator(next(iter(runs.values()))), draw, path, show)


def plot_fit(result: Result, *, path: Target = None, show: bool | None = None) -> Figure | None:
    """The data beside the prediction, and the residuals in units of the noise.

    Of many data, an even selection is drawn. A complex datum counts as its real part and then its
    imaginary part. Outliers that were left out of an array of data are left out here too. If the
    residuals have a pattern, their autocorrelation along its axis is drawn as well.

    Example:
        >>> import fenics_inverse as fi
        >>> figure = fi.plot_fit(fi.reconstruct(*fi.toy_problem()), path="fit.png")
    """
    comm = communicator(result)
    whole = _without(result.data, result.outliers), result.predicted, result.deviations
    is_joint = isinstance(result.data, Mapping)
    experiments = {n: [own[n] for own in whole] for n in result.data} if is_joint else {"": whole}
    tables = {
        name: np.array(list(map(layout_of(parts[0], comm).flatten, parts)))
        for name, parts in experiments.items()
    }
    stride = 1 + comm.allreduce(sum(rows.shape[1] for rows in tables.values())) // _MOST_POINTS
    shares = [comm.gather(rows[:, ::stride]) for rows in tables.values()]
    found = result.settings.get("findings", {}).get("patterns", [])
    left_out = f", without {len(result.outliers)} outlier(s)" if result.outliers else ""

    def draw(figure: Figure) -> None:
        parts = [np.hstack(own or []) for own in shares]
        if is_joint:  # whose units differ
            parts = [part / (np.nanmax(abs(part[0]), initial=0) or 1.0) for part in parts]
        data, predicted, deviations = np.hstack(parts)
        residuals, index = (data - predicted) / deviations, stride * np.arange(len(data))
        figure.set_size_inches(10, 5)
        axes = figure.subplot_mosaic("aab\nccd" if found else "aab\nccb")
        for pattern in found:
            name = f"{pattern['experiment']} {pattern['axis']}".strip()
            lags = pattern["correlations"]
            axes["d"].plot(1 + np.arange(len(lags)), lags, ".-", label=literal(name))
            axes["d"].set(xlabel="lag", ylabel="autocorrelation")
            axes["d"].legend(title="along the")
        if is_joint:
            starts = stride * np.cumsum([0, *(part.shape[1] for part in parts[:-1])])
            axes["a"].set_xticks(starts, map(literal, tables), ha="left")
            axes["a"].grid(axis="x")
            axes["a"].set_ylabel("over each one's largest")
        axes["a"].plot(index, data, "k.", markersize=3, label="data")
        axes["a"].plot(index, predicted, linewidth=0.7, label="prediction")
        axes["a"].legend()
        axes["c"].plot(index, residuals, ".", markersize=3)
        axes["c"].set(xlabel="datum", ylabel="residual / noise")
        z = np.linspace(-4, 4, 200)
        axes["b"].hist(residuals[np.isfinite(residuals)], bins=40, density=True)
        axes["b"].plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), "k", label="pure noise")
        axes["b"].set(xlabel="residual / noise", title=f"misfit {result.misfit:.2f}{left_out}")
        axes["b"].legend()

    return drawn(comm, draw, path, show)


def _without(data: Any, outliers: Sequence[Sequence[Any]]) -> Any:
    if isinstance(data, Mapping):
        return {k: _without(own, [o[1:] for o in outliers if o[0] == k]) for k, own in data.items()}
    if isinstance(data, np.ndarray):
        data = data.copy()
        for index in outliers:
            data[tuple(index)] *= np.nan
    return data


def plot_choices(
    basis: KrylovBasis,
    *,
    deviation: float | None = None,
    path: Target = None,
    show: bool | None = None,
) -> Figure | None:
    """The L-curve and GCV of a Krylov basis, with each rule's damping marked on each.

    Args:
        basis: From a solver's `keep_basis=True`.
        deviation: That of the noise in each datum. With it, UPRE and the discrepancy are added.
        path: As for `plot`.
        show: As for `plot`.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> A = np.tri(50) / 50
        >>> b = fi.Noise(absolute=0.01).add_to(A @ np.sin(np.linspace(0, 3, 50)))
        >>> basis = fi.mlsqr(A, b, stop=fi.Stop(max_iterations=40), keep_basis=True).basis
        >>> figure = fi.plot_choices(basis, deviation=0.01, path="choices.png")
    """
    names: dict[Any, str] = {"l-curve": "L-curve", "gcv": "GCV"}
    names |= {"upre": "UPRE", "discrepancy": "discrepancy"} if deviation else {}
    choices = [basis.choose(rule, deviation=deviation) for rule in names]

    def draw(figure: Figure) -> None:
        curves = choices[:3]
        figure.set_size_inches(3.8 * len(curves), 3.4)
        for axes, curve in zip(panels := figure.subplots(1, len(curves)), curves, strict=True):
            x, y, labels = curve.dampings, curve.scores, ("damping τ", names[curve.rule])
            if curve.rule == "l-curve":
                x, y, labels = curve.residuals, curve.sizes, ("residual norm", "solution norm")
            elif curve.rule == "upre":
                y, labels = y + (deviation or 0.0) ** 2, (labels[0], "UPRE + σ²")
            axes.loglog(x, y, "k", linewidth=1)
            for choice, marker in zip(choices, "os^x", strict=False):
                at = abs(np.log(curve.dampings / choice.damping)).argmin()
                label = f"{names[choice.rule]}: τ = {choice.damping:.2g}"
                axes.plot(x[at], y[at], marker, fillstyle="none", markersize=8, label=label)
            axes.set(xlabel=labels[0], ylabel=labels[1], title=names[curve.rule])
        panels[0].legend(fontsize="small")

    return drawn(MPI.COMM_WORLD, draw, path, show)


def draw_l_curve(curve: LCurve, figure: Figure) -> None:
    """The penalty against the misfit, and the misfit against the weight."""
    figure.set_size_inches(8.4, 3.6)
    marks = {"corner": (curve.corner, "C0o"), "noise level": (curve.discrepancy, "C1s")}
    misfits = "misfit / noise", curve.misfits
    panels = (misfits, ("penalty R", curve.penalties)), (("weight β", curve.weights), misfits)
    for axes, ((across, x), (up, y)) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.loglog(x, y, "k.-", linewidth=1)
        for name, (result, style) in marks.items():
            if result is not None:
                k, label = curve.results.index(result), f"{name}: β = {result.settings['beta']:.3g}"
                axes.plot(x[k], y[k], style, fillstyle="none", markersize=10, label=label)
        if not curve.settled.all():
            axes.plot(x[~curve.settled], y[~curve.settled], "C3x", label="not settled")
        axes.set(xlabel=across, ylabel=up)
    if len(axes.lines) > 1:
        axes.legend(fontsize="small")
