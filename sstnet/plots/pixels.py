"""A page as pixels, and pixels as PNG.

Pillow tries five filters on every row, which takes most of a figure's time to save. Flat colours
pack as well with none, and it has no switch for that.
"""

import struct
import zlib
from collections.abc import Mapping

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_COMPRESSION = 1  # zlib's fastest; on flat colours, higher levels gain a few per cent
_NO_FILTER = b"\0"  # the first byte of each row


def pixels_of(figure: Figure, dpi: int) -> np.ndarray:
    """One of sstnet's own pages as (row, column, RGBA) bytes."""
    own, figure.dpi = figure.dpi, dpi
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    figure.dpi = own
    FigureCanvasAgg(figure)  # the figure lets go of the pixels
    return pixels


def halved(pixels: np.ndarray) -> np.ndarray:
    """The means of squares of four pixels."""
    rows, columns = (size // 2 * 2 for size in pixels.shape[:2])
    pairs = pixels[:rows:2, :columns].astype(np.uint16) + pixels[1:rows:2, :columns]
    return ((pairs[:, ::2] + pairs[:, 1::2] + 2) // 4).astype(np.uint8)


def png_bytes(pixels: np.ndarray, dpi: int, text: Mapping[str, str] | None = None) -> bytes:
    """A PNG file of (row, column, RGBA) bytes, with ASCII `text` as its metadata."""
    height, width, _ = pixels.shape
    stream = zlib.compressobj(_COMPRESSION)
    rows = [stream.compress(_NO_FILTER + row.tobytes()) for row in pixels]
    per_metre = round(dpi / 0.0254)
    chunks = [
        (b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)),
        (b"pHYs", struct.pack(">IIB", per_metre, per_metre, 1)),
        *((b"tEXt", f"{key}\0{value}".encode("ascii")) for key, value in (text or {}).items()),
        (b"IDAT", b"".join(rows) + stream.flush()),
        (b"IEND", b""),
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks
    )
