import io

import numpy as np
from PIL import Image

from sstnet.plots.pixels import halved, pixels_of, png_bytes
from sstnet.plots.style import new_page


def test_the_png_has_the_pixels_that_matplotlib_would_save():
    page = new_page(101, 57)
    page.add_subplot().plot([0, 2, 1])
    theirs = io.BytesIO()
    page.savefig(theirs, format="png", dpi=300)
    ours = Image.open(io.BytesIO(png_bytes(pixels_of(page, 300), 300, {"Software": "ours"})))
    np.testing.assert_array_equal(ours, Image.open(theirs))
    assert ours.info == {"Software": "ours", "dpi": Image.open(theirs).info["dpi"]}


def test_halving_takes_means_and_drops_an_odd_row():
    pixels = np.random.default_rng(0).integers(256, size=(7, 8, 4), dtype=np.uint8)
    means = pixels[:6].reshape(3, 2, 4, 2, 4).mean(axis=(1, 3))
    assert np.abs(halved(pixels) - means).max() <= 0.5
