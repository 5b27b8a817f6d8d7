import numpy as np
import pytest
from skimage import metrics

import fenics_inverse as fi


def test_ssim_is_scikit_image_s():
    a, b = np.random.default_rng(0).random((2, 30, 40))
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 2}
    ours = fi.structural_similarity(a, b, value_range=2)[5:-5, 5:-5].mean()
    assert ours == pytest.approx(metrics.structural_similarity(a, b, **options))


def test_segmentation_cuts_a_faint_blob_to_the_size_of_its_effect():
    x, y = np.mgrid[:100, :100]
    blobs = 0.4 * np.exp(-((x - 30) ** 2 + (y - 30) ** 2) / 200) - 3.0 * (
        np.hypot(x - 70, y - 65) < 10
    )
    halves, filled = (
        fi.segment(blobs, least=0.2, filling=f, least_share=0.01)
        for f in (None, lambda c: np.minimum(c, 1))
    )
    assert np.array_equal(filled == 1, np.hypot(x - 70, y - 65) < 10)
    assert np.sum(halves == 2) == pytest.approx(200 * np.pi * np.log(2), rel=0.05)
    assert np.sum(filled == 2) == pytest.approx(0.85 * 0.4 * 200 * np.pi, rel=0.05)
