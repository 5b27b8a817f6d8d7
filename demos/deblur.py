"""Deblurring a NumPy image with the adaptive Huber prior, and β from the discrepancy.

The paper reports on deblurring without giving a case. Here a Gaussian of 2 % of the image's width
blurs some flat shapes and a ramp, on a grid three times as fine, and the noise is 1 %.

images.png  the data and the result as images
"""

import numpy as np
from scipy import ndimage

import fenics_inverse as fi
from common import arguments, new_figure, progress, report, save

options = arguments(__doc__).parse_args()
cells, width, noise = 256 if options.paper else 96, 0.02, fi.Noise(of_rms=0.01)

shapes = fi.Phantom(
    0.0,
    (fi.Block((0.15, 0.55), (0.25, 0.9)), 1.0),  # an L, to show which way is up
    (fi.Block((0.15, 0.55), (0.45, 0.65)), 1.0),
    (fi.Sphere((0.72, 0.72), 0.15), 0.6),
)


def scene(x: np.ndarray) -> np.ndarray:
    return shapes(x) + x[0] * fi.Block((0.15, 0.15), (0.85, 0.35))(x)


x, y = np.meshgrid(np.linspace(0, 1, 3 * cells + 1), np.linspace(1, 0, 3 * cells + 1))
fine = scene(np.array([x.ravel(), y.ravel()])).reshape(x.shape)
blurred = noise.add_to(ndimage.gaussian_filter(fine, 3 * cells * width)[::3, ::3])

offsets = np.arange(-int(4 * width * cells), int(4 * width * cells) + 1) / cells
kernel = np.exp(-(offsets**2 + offsets[:, None] ** 2) / (2 * width**2))
image = fi.Parameter("image", fi.image_domain(blurred.shape).space("P", 1))
model = fi.deblurring(image, kernel / kernel.sum())
result = fi.lagged_diffusivity(model, blurred, noise=noise, callback=progress)

report(result, options.out, truth={"image": scene})
figure, panels = new_figure(1, 2)
for axes, (title, pixels) in zip(
    panels, {"data": blurred, "deblurred": fi.to_image(result["image"])}.items(), strict=True
):
    axes.imshow(pixels, cmap="gray", vmin=0, vmax=1)
    axes.set_title(title)
save(figure, options.out / "images.png")
