"""What Liu, Kowal, Doss-Gollin and Vannucci report (arXiv:2405.03041).

The results here are only ever compared with ours. No fit depends on them.
"""

# For each segment: TPR, FPR and MCC, each as a mean and a standard deviation.
Metrics = tuple[tuple[tuple[float, float], ...], ...]

RECOVERY: dict[str, Metrics] = {
    "published": (
        ((0.72, 0.1), (0.04, 0.02), (0.68, 0.1)),
        ((0.87, 0.1), (0.07, 0.02), (0.73, 0.07)),
    ),
    "ps-fgm": (
        ((0.42, 0.12), (0.07, 0.04), (0.38, 0.11)),
        ((0.24, 0.12), (0.03, 0.02), (0.3, 0.12)),
    ),
    "bl-fgm-indp": (
        ((0.44, 0.01), (0.09, 0.004), (0.35, 0.01)),
        ((0.19, 0.01), (0.10, 0.01), (0.11, 0.01)),
    ),
    "bl-fgm-full": (
        ((0.51, 0.01), (0.10, 0.002), (0.39, 0.001)),
        ((0.06, 0.01), (0.05, 0.01), (0.03, 0.01)),
    ),
    "b-ggm": (
        ((0.57, 0.02), (0.08, 0.01), (0.48, 0.09)),
        ((0.12, 0.01), (0.09, 0.01), (0.05, 0.02)),
    ),
}
RECOVERY["b-ggm-script"] = RECOVERY["b-ggm"]
# With alpha = 10 and beta = 40.
STRONG_PRIOR_RECOVERY: Metrics = (
    ((0.72, 0.1), (0.05, 0.02), (0.65, 0.1)),
    ((0.86, 0.07), (0.09, 0.02), (0.69, 0.1)),
)
CHANGEPOINT = (129, 0.8)
MEAN_PI = {False: 0.08, True: 0.19}  # by whether the pair is an edge

# By (K, h).
PRIOR_INCLUSION = {
    (5, 10): 0.2, (5, 50): 0.13, (5, 100): 0.07,
    (8, 10): 0.19, (8, 50): 0.1, (8, 100): 0.04,
    (10, 10): 0.18, (10, 50): 0.07, (10, 100): 0.03,
}  # fmt: skip

# By p. The paper gives no standard deviations, and no accuracy for the smaller sizes.
SCALING_RECOVERY = {50: ((0.6, 0.01, 0.59), (0.57, 0.03, 0.51))}
SCALING_MINUTES = {15: 0.8, 20: 2.7, 30: 6, 40: 13, 50: 27}  # for 10000 iterations

# The tropical Pacific study. DIC is by (number of changepoints, K), with alpha = 10, beta = 40.
SST_DIC = {(1, 5): -59095, (1, 8): -135343, (1, 10): -177387, (1, 12): -76873, (3, 10): -68887}
SST_MODEL = (10, 10, 40)  # K, alpha and beta of its main fit
SST_CHANGEPOINT = 181
SST_STATIC_EDGES = 41  # printed as 82, which counts each pair twice
