"""Each engine's sweeps over Ω: by column (published), block (local) or pair (seasonal)."""
