"""The sites of a cube: where they are, and which cells or stations make them up."""
