"""The denoising problems of the Huber paper, which a demo and a benchmark share."""

import numpy as np
from scipy import ndimage

import fenics_inverse as fi


def peaks(x: np.ndarray, jump: float = 10.0) -> np.ndarray:
    """MATLAB's peaks on the unit square, lifted or sunk by the jump wherever it is not near zero."""
    a, b = 6 * x[0] - 3, 6 * x[1] - 3
    z = 3 * (1 - a) ** 2 * np.exp(-(a**2) - (b + 1) ** 2) - np.exp(-((a + 1) ** 2) - b**2) / 3
    z -= 10 * (a / 5 - a**3 - b**5) * np.exp(-(a**2) - b**2)
    return z + jump * np.sign(z) * (abs(z) > 0.01)


class NoisySurface:
    """A surface sampled on a grid with `cells` cells a side, with noise of a fraction of its RMS."""

    def __init__(self, surface, cells: int, fraction: float) -> None:
        x, y = np.meshgrid(np.linspace(0, 1, cells + 1), np.linspace(1, 0, cells + 1))
        clean = surface(np.array([x.ravel(), y.ravel(), 0 * x.ravel()])).reshape(x.shape)
        self.cells, self.deviation = cells, fraction * np.sqrt(np.mean(clean**2))
        self.image = fi.Noise(absolute=self.deviation).add_to(clean)

    def beta(self, published: float) -> float:
        """The paper's misfit is an integral, and the library's a sum in units of the noise."""
        return published * (self.cells / self.deviation) ** 2

    def problem(self, domain: fi.Domain) -> tuple[object, list, fi.Noise]:
        """The model, the data and the noise on this grid, or averaged onto a coarser one."""
        space = domain.space("P", 1)
        factor = self.cells // (round(space.dofmap.index_map.size_global**0.5) - 1)
        image = ndimage.uniform_filter(self.image, factor)
        data = fi.from_image(image[::factor, ::factor], space)
        model = fi.denoising(fi.Parameter("surface", space, initial=data))
        return model, [data], fi.Noise(absolute=self.deviation / factor)


def grids(finest: int) -> list[fi.Domain]:
    """Nested grids from h = 2⁻⁴ to h = 2^-finest."""
    return [fi.box((0, 0), (1, 1), (2**k, 2**k)) for k in range(4, finest + 1)]
