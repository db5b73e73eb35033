"""From a series to a cube: yearly curves at a set of sites."""
