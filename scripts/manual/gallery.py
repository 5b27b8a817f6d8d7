"""Copy the gallery's pictures from out/paper to docs/images, and draw the simulated data.

Run it after `make reproduce`. It also runs the README's example, for its picture.
"""

import contextlib
import io
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import fenics_inverse as fi

ROOT = Path(__file__).parents[2]
RUNS = {
    "ktc2023": "ktc2023_4_corrected",
    "microwave_fresnel": "fresnel",
    "eit_cylinder": "eit_cylinder_prior_perona-malik",
    "eit_sparse": "eit_sparse_method_nfgk_example_3_noise_0.005",
    "fdot_cylinder": "fdot_cylinder_method_sweep",
    "qpat_bregman": "qpat_bregman_method_gradient_penalty_tv",
}


def draw_data(data: Any) -> Figure:
    """Fields as they are, and each array as curves or as a table of colours."""
    if isinstance(data, list):
        fields = {f"experiment {number}": field for number, field in enumerate(data[:2], 1)}
        for field in fields.values():
            field.name = "data"
        return fi.plot(fields, show=False, slices=[("y", 0)])
    parts = dict(data) if isinstance(data, Mapping) else {"the data": data}
    figure = Figure((4.6 * len(parts), 2.9), dpi=110, layout="constrained")
    for axes, name in zip(figure.subplots(1, len(parts), squeeze=False)[0], parts, strict=True):
        values = np.atleast_2d(abs(parts[name]) if np.iscomplexobj(parts[name]) else parts[name])
        if values.ndim == 3 and values.shape[2] > 2:
            axes.plot(values[0], linewidth=0.8)
            axes.set(xlabel="number of the time", title=f"{name}: each sensor, for one source")
        elif len(values := values[..., 0] if values.ndim == 3 else values) <= 4:
            axes.plot(values.T, ".", markersize=2)
            axes.set(xlabel="reading", title=name)
        else:
            figure.colorbar(axes.imshow(values, aspect="auto", interpolation="none"))
            axes.set(xlabel="reading", ylabel="experiment", title=name)
            axes.locator_params(integer=True, nbins=5)
    return figure


def keep(source: Any, name: str, width: int) -> None:
    """Small enough for a repository."""
    image = Image.open(source).convert("RGB")
    image.thumbnail((width, 10 * width), Image.Resampling.LANCZOS)
    image.quantize(200, dither=Image.Dither.NONE).save(ROOT / "docs/images" / name, optimize=True)


for name, is_data in re.findall(
    r"images/(\w+?)(_data)?\.png", (ROOT / "docs/gallery.md").read_text()
):
    folder = ROOT / "out" / "paper" / RUNS.get(name, name)
    if not (folder / "figure.png").exists():
        print(f"Skipping {name}{is_data}, because {folder} has no figure.")
    elif is_data:
        draw_data(fi.load_result(folder / "result.h5").data).savefig(drawn := io.BytesIO())
        keep(drawn, f"{name}_data.png", 700)
    else:
        keep(
            folder / ("comparison.png" if name == "eit_thorax" else "figure.png"),
            f"{name}.png",
            1200,
        )

with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    exec((ROOT / "README.md").read_text().split("```python")[1].split("```")[0], {})
    keep("kappa.png", "plate.png", 800)
