"""A study from start to end: the stages, what is up to date, and the folder of results."""
