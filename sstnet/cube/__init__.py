"""From a series to a cube: yearly curves at a set of sites."""

from sstnet.cube.build import build_cube
from sstnet.cube.store import load_cube, save_cube

__all__ = ["build_cube", "load_cube", "save_cube"]
