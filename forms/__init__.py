"""The mathematics: functions from UFL to UFL, which import nothing but UFL."""

from .complete_electrode import complete_electrode
from .diffusion import diffusion
from .diffusivity import diffusivity
from .level_sets import inside, on_outline
from .mixing import geometric_mixing, harmonic_mixing, linear_mixing, maxwell_mixing
from .penalties import (
    huber,
    jump_total_variation,
    perona_malik,
    perona_malik_exponential,
    power,
    quadratic,
    squared_l2_norm,
    total_variation,
)
from .robin import robin

__all__ = [
    "complete_electrode",
    "diffusion",
    "diffusivity",
    "geometric_mixing",
    "harmonic_mixing",
    "huber",
    "inside",
    "jump_total_variation",
    "linear_mixing",
    "maxwell_mixing",
    "on_outline",
    "perona_malik",
    "perona_malik_exponential",
    "power",
    "quadratic",
    "robin",
    "squared_l2_norm",
    "total_variation",
]
