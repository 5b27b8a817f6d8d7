"""The mathematics: functions from UFL to UFL, which import nothing but UFL."""

from .complete_electrode import complete_electrode
from .diffusion import diffusion
from .diffusivity import diffusivity
from .penalties import huber, perona_malik, perona_malik_exponential, quadratic, total_variation
from .robin import robin

__all__ = [
    "complete_electrode",
    "diffusion",
    "diffusivity",
    "huber",
    "perona_malik",
    "perona_malik_exponential",
    "quadratic",
    "robin",
    "total_variation",
]
