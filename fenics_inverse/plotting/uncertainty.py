"""The spectrum of a Laplace approximation, and the traces of Markov chains."""

import numpy as np
from matplotlib.figure import Figure

from ..inversion.result import Result, communicator
from .canvas import Target, drawn, literal

_MOST_TRACES = 5


def plot_spectrum(
    posterior: Result, *, path: Target = None, show: bool | None = None
) -> Figure | None:
    """The eigenvalues of a result of `laplace`. Above 1, the data say more than the prior.

    Example:
        >>> import fenics_inverse as fi
        >>> prior = fi.Matern(length=0.3, deviation=1.0)
        >>> posterior = fi.laplace(*fi.toy_problem(), noise=fi.Noise(absolute=0.002), prior=prior)
        >>> figure = fi.plot_spectrum(posterior, path="spectrum.png")
    """
    if "eigenvalues" not in posterior.uncertainty:
        raise ValueError("plot_spectrum draws a result of laplace.")
    values = posterior.uncertainty["eigenvalues"]

    def draw(figure: Figure) -> None:
        figure.set_size_inches(5, 3.6)
        axes = figure.subplots()
        axes.semilogy(np.arange(1, len(values) + 1), values, ".")
        axes.axhline(1, color="k", linestyle=":")
        title = f"the data inform {np.sum(values > 1)} directions"
        axes.set(xlabel="number", ylabel="eigenvalue", title=title)

    return drawn(communicator(posterior), draw, path, show)


def plot_traces(chains: Result, *, path: Target = None, show: bool | None = None) -> Figure | None:
    """Each chain of a result of `sample` over its moves: the cost, and a few short entries.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> p = fi.Parameter("p", fi.box([0], [1], [1]), initial=[0.0, 0.0])
        >>> model = fi.LinearModel(np.array([[1.0, 1.0]]), p)  # only the sum is measured
        >>> chains = fi.sample(
        ...     model, [4.0], noise=fi.Noise(absolute=0.1), prior=fi.Gaussian(deviation=1.0)
        ... )
        >>> figure = fi.plot_traces(chains, path="traces.png")
    """
    if "costs" not in chains.uncertainty:
        raise ValueError("plot_traces draws a result of sample.")
    entries = [
        (name + (str(list(index)) if index else ""), draws[:, :, *index])
        for name, draws in chains.uncertainty["draws"].items()
        for index in np.ndindex(draws.shape[2:])
    ]
    chosen = np.unique(np.linspace(0, len(entries) - 1, min(_MOST_TRACES, len(entries)), dtype=int))
    traces = [("-log posterior", chains.uncertainty["costs"]), *(entries[i] for i in chosen)]

    def draw(figure: Figure) -> None:
        figure.set_size_inches(9, 0.5 + 1.4 * len(traces))
        rows = figure.subplots(len(traces), 2, squeeze=False, width_ratios=(4, 1), sharey="row")
        for (line, histogram), (label, series) in zip(rows, traces, strict=True):
            every = np.concatenate(list(series))
            is_wide = every.max() > 30 * every.min() > 0
            bins = (np.geomspace if is_wide else np.linspace)(every.min(), every.max(), 30)
            for values in series:
                line.plot(values, linewidth=0.5)
                histogram.hist(values, bins, orientation="horizontal", histtype="step")
            line.set(ylabel=literal(label), yscale="log" if is_wide else "linear")
            histogram.set_xticks([])
        rows[-1, 0].set_xlabel("draw")

    return drawn(communicator(chains), draw, path, show)
