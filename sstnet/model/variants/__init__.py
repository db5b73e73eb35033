"""The variants of the model. Other code asks a variant, and never tests its name."""

from sstnet.model.variants.base import Variant
from sstnet.model.variants.lagged.variant import Lagged
from sstnet.model.variants.local.variant import Local
from sstnet.model.variants.published.variant import Published
from sstnet.model.variants.seasonal.variant import Seasonal
from sstnet.settings.model import ModelSettings

VARIANTS: dict[str, Variant] = {
    variant.name: variant for variant in (Local(), Published(), Seasonal(), Lagged())
}


def variant_of(model: ModelSettings) -> Variant:
    """The variant that the settings name."""
    return VARIANTS[model.variant]
