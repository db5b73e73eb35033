"""From a cube to a Fit: checks, chains, checkpoints, the bootstrap and model selection."""
