"""Resistivity from one potential: experiment 3 of the Huber paper, with both of its models.

One source and one sink drive a current through [-1, 1]², and the potential is known everywhere,
with 1 % noise. The paper draws its first model without giving it, so this one is of the same kind:
smooth hills with a jump. With --paper it is recovered on 129 × 129 nodes. The second model is the
paper's, on 33 × 33 nodes. The data come from finer meshes. Each run ends at its first step below 1 %.

THE LESSON is in the second model: the misfit is as good as in the first, and the image is wrong.
One potential says little where little current flows. A small misfit is no proof of an image.

model_2/  the second model's figure, field and summary
"""

import numpy as np

import fenics_inverse as fi
from common import arguments, mean_over, report, say

options = arguments(__doc__).parse_args()
noise = fi.Noise(of_rms=0.01)


def charge(x: np.ndarray) -> np.ndarray:
    source, sink = (np.exp(-10 * ((x[0] - c) ** 2 + (x[1] - c) ** 2)) for c in (-0.6, 0.6))
    return source - sink


def hills(x: np.ndarray) -> np.ndarray:
    return np.exp(
        0.6 * np.sin(2 * x[0] + 1) * np.cos(1.5 * x[1]) + 1.0 * (np.hypot(x[0], x[1]) < 0.45)
    )


def ring(x: np.ndarray) -> np.ndarray:
    return np.where((abs(x[:2]).max(axis=0) < 0.2) | (np.hypot(x[0], x[1]) > 0.8), 10.0, 1.0)


def square(cells: int) -> fi.Domain:
    return fi.box((-1, -1), (1, 1), (cells, cells))


def model_on(domain: fi.Domain) -> fi.ForwardModel:
    return fi.resistivity(
        fi.Parameter("resistivity", domain.space("P", 1), 2.0, positive=True), [charge]
    )


def recover(truth, cells: int, **settings) -> tuple[fi.Result, float]:
    """The result, and its misfit as a fraction of the data."""
    domains = [square(n) for n in (16, 32, 64, 128) if n <= cells]
    (potential,) = model_on(square(3 * cells // 2 + 53)).predict({"resistivity": truth})
    data = noise.add_to([fi.interpolate(potential, domains[-1].space("P", 1))])
    result = fi.multilevel(
        lambda domain: (model_on(domain), data, noise),
        domains,
        trust_noise=True,
        rough=True,
        **settings,
    )[-1]
    return result, fi.relative_error(result.predicted[0], data[0])


for name, truth, cells, folder in (
    ("first", hills, 128 if options.paper else 64, options.out),
    ("second", ring, 32, options.out / "model_2"),
):
    result, misfit = recover(truth, cells)
    say(f"\nThe {name} model: the misfit is {misfit:.2%} of the data.")
    report(result, folder, truth={"resistivity": truth}, extra={"relative_misfit": misfit})
centre = mean_over(fi.Block((-0.2, -0.2), (0.2, 0.2)), result["resistivity"])
say(
    "\nThe second misfit is as good as the first, but its image is wrong: the central square is skewed,"
)
say(f"and averages {centre:.1f} where it should be 10. That is the lesson.")

sharper, misfit = recover(
    ring, 32, prior=fi.Huber(result.history[-1].details["threshold_resistivity"] / 6.5)
)
errors = [fi.relative_error(run["resistivity"], ring) for run in (result, sharper)]
say(f"With γ 6.5 times smaller, as the paper tries: misfit {misfit:.2%} of the data,")
say(f"and an error of {errors[1]:.3f} against {errors[0]:.3f}.")
