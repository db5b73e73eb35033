"""`cube.remove`: regressing climate indices, or the mean of a region, out of the sites."""
