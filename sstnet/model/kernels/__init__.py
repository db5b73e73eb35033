"""The sampler's inner loops, each written for two engines, NumPy and Numba.

`coefficients_*` draws the basis coefficients. The sweeps over Ω are `columns_*` for the published
variant, `blocks_*` for the local one and `seasons_*` for the seasonal one. The NumPy modules state
the algebra, so read them first.
"""
