"""What a fit will cost, and the limit on its size."""

from dataclasses import dataclass

from sstnet.errors import SstnetError
from sstnet.settings.model import ModelSettings, SamplerSettings

MAX_COEFFICIENTS = 2000
_BASE_BYTES = 300e6  # Python with the libraries loaded


@dataclass(frozen=True)
class Estimate:
    """Seconds of one core over all chains, and the peak bytes of one process. Both are rough."""

    seconds: float
    bytes: float


def estimate(
    shape: tuple[int, ...], model: ModelSettings, sampler: SamplerSettings, gaps: bool = False
) -> Estimate:
    """The cost of fitting a (years, days, locations) cube with a resolved model.

    The constants are for one core of a recent server. With `gaps`, every year is taken to need its
    own factorisation. Raises `SstnetError` past the limit on locations × basis size.
    """
    assert model.basis_size is not None and model.changepoints is not None
    years, days, locations = shape
    order, segments = locations * model.basis_size, len(model.changepoints) + 1
    if model.variant == "local":
        sweep = 1e-10 * order**3 + (1e-6 if sampler.engine == "numba" else 6e-5) * locations**2
    elif sampler.engine == "numba":
        sweep = 1e-10 * order**3 + 2.5e-8 * order**2
    else:
        sweep = 1e-11 * order**4 + 3e-10 * order**3 + 3e-5 * order
    factors = 2 * (years if gaps else 1)
    iteration = segments * (2e-4 + sweep + (factors + 3) * (1e-11 * order**3 + 3e-5))
    matrices = segments * (10 + factors + 4 * sampler.chains)
    found = Estimate(
        seconds=iteration * sampler.chains * (sampler.warmup + sampler.draws),
        bytes=_BASE_BYTES + 8 * (matrices * order**2 + 10 * years * days * locations),
    )
    if order > MAX_COEFFICIENTS:
        raise SstnetError(
            f"{locations} locations × basis size {model.basis_size} make {order} coefficients a "
            f"year, and the limit is {MAX_COEFFICIENTS}. This fit would take about "
            f"{found.seconds / 3600:.0f} core-hours and {found.bytes / 1e9:.1f} GB a process. Use "
            f"at most {MAX_COEFFICIENTS // model.basis_size} locations (a larger sites.step), or "
            "a smaller model.basis_size."
        )
    return found
