"""What the variants with a basis share: `local` and `published`."""
