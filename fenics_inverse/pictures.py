"""Drawing fields and L-curves, which joins the engine's plotting to the applications' drawings."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .analysis.accuracy import flat_error, relative_error
from .analysis.l_curve import LCurve, traced
from .analysis.moved_body import on_moved_body
from .eit.tank.drawing import electrode_centres, tank_overlay
from .eit.tank.shape import Tank
from .geometry.domain import Domain
from .geometry.transfer import interpolate
from .inversion.options import RunOptions, method
from .inversion.problem import Problem
from .inversion.result import Result
from .io.results.report import with_added, write_folder
from .krylov.basis import KrylovBasis
from .model.base import Model
from .model.data.layout import Data
from .options import require
from .plotting.canvas import Target, drawn, literal
from .plotting.curves import draw_l_curve
from .plotting.fields import Subject, Truth, draw_fields, true_fields
from .plotting.layout import Overlay, View
from .priors.prior import Huber
from .writing import PathLike

__all__: list[str] = []


def plot(
    subject: Subject,
    *,
    truth: Truth = None,
    tank: Tank | Domain | None = None,
    overlay: Overlay | None = None,
    marks: Sequence[ArrayLike] = (),
    slices: Sequence[tuple[str, float]] | None = None,
    length_unit: str = "",
    title: str | None = None,
    path: Target = None,
    show: bool | None = None,
) -> Figure | None:
    """Draw fields in 1D, 2D or 3D, each beside its truth on one colour scale.

    All ranks must call it.

    Args:
        subject: A result or a function. To compare several, a mapping from titles to them.
        truth: Anything that `interpolate` takes, or a mapping from a result's names to such.
            It is drawn on the result's mesh, which any `displacement` has moved.
        tank: A tank or its mesh, whose numbered electrodes are drawn.
        overlay: Draws more on each level panel. It is given Matplotlib's axes and their z.
        marks: One or two sets of points to mark, such as sources and detectors.
        slices: For 3D, planes such as ("z", 0.5). By default they cut the strongest features
            that were found, and then those of the truth.
        length_unit: For the axes. With a tank it is "m".
        title: Above the figure. For a result, the default says how it ended.
        path: A file to save the figure to.
        show: Whether to show it. The default is to, unless it is saved.

    Returns:
        The Matplotlib figure on rank 0, and None on the others.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.reconstruct(*fi.toy_problem())
        >>> truth = fi.Phantom(1.0, (fi.Block([0.3], [0.6]), 2.0))
        >>> figure = fi.plot(result, truth=truth, path="f.pdf")
    """
    overlays = [] if overlay is None else [overlay]
    if tank is not None:
        overlays, length_unit = [tank_overlay(tank), *overlays], length_unit or "m"
        marks = [electrode_centres(tank)] if tank.dim == 3 else marks
    view = View(literal(length_unit), overlays, [np.asarray(points) for points in marks], slices)
    if isinstance(subject, Mapping):
        subject = {n: on_moved_body(r) if isinstance(r, Result) else r for n, r in subject.items()}
    subject = on_moved_body(subject) if isinstance(subject, Result) else subject
    return draw_fields(subject, truth, view, title, path, show)


def plot_basis(
    basis: KrylovBasis, model: Model, *, count: int = 4, **options: Any
) -> Figure | None:
    """The first Krylov vectors, as fields of a model's parameter with a largest value of one.

    The options are those of `plot`.

    Example:
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem()
        >>> run = fi.mlsqr(model.jacobian(model.pack()), data.ravel(), keep_basis=True)
        >>> figure = fi.plot_basis(run.basis, model, path="basis.png")
    """
    name, parameter = next((n, p) for n, p in model.parameters.items() if p.is_field)
    fields = {}
    for number, vector in enumerate(basis.vectors[:count], 1):
        field = model.unpack(np.asarray(getattr(vector, "array_r", vector)), physical=False)[name]
        assert not isinstance(field, np.ndarray)
        largest = abs(field.x.array).max(initial=0)
        field.x.array[:] /= max(parameter.function_space.mesh.comm.allgather(largest)) or 1.0
        fields[f"vector {number}"] = field
    return plot(fields, **options)


@method(max_iterations=300)
def l_curve(
    model: Model,
    data: Data,
    *,
    weights: ArrayLike | None = None,
    tolerance: float = 0.01,
    path: Target = None,
    show: bool | None = None,
    **options: Unpack[RunOptions],
) -> LCurve:
    """Minimise ½‖r‖² + βR by `lagged_diffusivity` for several β, and draw R against the misfit.

    Ctrl-C keeps the points so far. All ranks must call it.

    Args:
        prior: Any penalty. The default for a field is `Huber()`. The priors of short parameters
            are not weighted, and a `Matern` is refused.
        weights: The values of β. By default they go in half decades from that of the noise level,
            to a thousandth of it, and up to a thousand times it or until the field is flat.
        tolerance: As for `lagged_diffusivity`.
        max_iterations: The most outer iterations for each β.
        path: A file to save the figure to.
        show: Whether to show it. The default is to, unless it is saved.

    Example:
        >>> import fenics_inverse as fi
        >>> curve = fi.l_curve(*fi.toy_problem(), prior=fi.Tikhonov(), path="l_curve.png")
        >>> fi.values_at(curve.corner["f"], [0.1, 0.45]).round()
        array([1., 2.])
    """
    problem = Problem.posed(model, data, options, default=Huber())
    curve = traced(problem, weights, tolerance)
    if curve.results and (path is not None or show is not False):
        drawn(problem.comm, lambda figure: draw_l_curve(curve, figure), path, show)
    return curve


def write_report(
    result: Result,
    folder: PathLike,
    *,
    truth: Truth = None,
    extra: Mapping[str, Any] | None = None,
    parallel: bool | None = None,
    save: bool = False,
    **plot_options: Any,
) -> dict[str, Any]:
    """Write result.vtu, summary.json and figure.png in place of an earlier run's files.

    All ranks must call it.

    Args:
        result: The reconstruction.
        folder: Where to write. It is created if need be.
        truth: For a simulation, as for `plot`. Each field is stored as `true_<name>`.
        extra: More entries for the summary.
        parallel: Whether each rank writes its own piece, under result.pvtu. The default is to
            do so on several ranks above a million nodes.
        save: Whether to add result.h5, as `save_result` writes it.
        plot_options: Passed on to `plot`.

    Returns:
        The summary.

    Example:
        >>> from pathlib import Path
        >>> import fenics_inverse as fi
        >>> summary = fi.write_report(fi.reconstruct(*fi.toy_problem()), "out")
        >>> summary["converged"], Path("out/result.vtu").exists()
        (True, True)
    """
    require(result, Result, "The first argument", "a Result")
    shown = on_moved_body(result)
    fields, errors = shown.fields, {}
    given = true_fields(truth, list(fields), result.values)
    truths = {name: interpolate(t, fields[name].function_space) for name, t in given.items()}
    if truths:
        errors["relative_error"] = {n: relative_error(fields[n], t) for n, t in truths.items()}
        errors["flat_error"] = {name: flat_error(t) for name, t in truths.items()}
    added = {f"true_{name}": t for name, t in truths.items()}
    if result.uncertainty:
        added |= {f"deviation_{name}": shown.deviation(name) for name in result.fields}
    if result.segmentation:
        added["material"] = shown.labels
        added |= {f"probability_{name}": shown.probability(name) for name in result.materials}
    figure = plot(shown, truth=truths, show=False, **plot_options) if fields else None
    fields, writers = with_added(fields, added), {"figure.png": figure.savefig} if figure else {}
    return write_folder(result, fields, folder, writers, errors, extra, save, parallel)
