"""A basis on each segment's own days, and one indicator for each pair of locations."""
