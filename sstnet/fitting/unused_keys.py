"""Warnings that name the keys which were set and have no effect."""

from sstnet.model.variants import variant_of
from sstnet.settings.base import Section
from sstnet.settings.model import ModelSettings
from sstnet.settings.study import SECTIONS, Study

# A variant reads only some of these. `Variant.keys` says which.
_VARIANT_KEYS = {f"model.{key}" for key in ModelSettings.model_fields if key != "variant"}
_VARIANT_KEYS |= {"cube.smooth_days", "cube.scale", "sampler.changepoint_update"}
_VARIANT_KEYS |= {
    "select.basis_sizes",
    "select.changepoints",
    "select.seasons",
    "select.max_lag_days",
}


def unused_in_fit(model: ModelSettings, *others: Section) -> list[str]:
    """Warn of keys that differ from their defaults. Resolved settings count every key as set."""
    return _warning(model, _changed(model, *others), _reasons(model, *others))


def unused_in_cube(model: ModelSettings, *sections: Section) -> list[str]:
    """Warn of the keys of `[sites]` and `[cube]` that were set, unless to the variant's value."""
    own = variant_of(model).defaults
    given = {
        f"{each.section}.{key}"
        for each in sections
        for key in each.model_fields_set
        if getattr(each, key) != own.get(each.section, {}).get(key)
    }
    return _warning(model, given, _reasons(model, *sections))


def unused_in_study(study: Study) -> list[str]:
    """Warn of any key that a study sets, except those that its fit names by `unused_in_fit`."""
    reasons = _reasons(study.model, study.figures)
    in_figures = {f"figures.{key}" for key in study.figures.model_fields_set}
    return unused_in_analysis(study) + _warning(study.model, in_figures, reasons)


def unused_in_analysis(study: Study) -> list[str]:
    """The part of `unused_in_study` that a result records. `[figures]` never changes a result."""
    given = study.given_keys() - _changed(study.model, study.sampler)
    # To restate the variant's own value, such as no smoothing, is no mistake.
    for key, value in variant_of(study.model).defaults["cube"].items():
        if getattr(study.cube, key) == value:
            given.discard(f"cube.{key}")
    reasons = _reasons(
        study.model, *(getattr(study, name) for name in SECTIONS if name != "figures")
    )
    if study.source.kind == "cube":
        skipped = [key for key in given if key.startswith(("sites.", "cube."))]
        reasons |= dict.fromkeys(skipped, " (a ready cube is used as it is)")
    joined = {
        f"join.{each.section}.{key}": f" ({why})"
        for join in study.join
        for each in (join.source, join.sites)
        for key, why in each.unused().items()
        if key in each.model_fields_set
    }
    if study.map and not variant_of(study.model).has_events:
        joined["[[map]]"] = ""
    return _warning(study.model, given | joined.keys(), reasons | joined)


def _changed(model: ModelSettings, *others: Section) -> set[str]:
    """The keys that are at neither the general default nor the variant's."""
    defaults = variant_of(model).defaults
    return {
        f"{each.section}.{key}"
        for each in (model, *others)
        for key, value in each.model_dump(exclude_defaults=True).items()
        if value != defaults.get(each.section, {}).get(key)
    }


def _reasons(model: ModelSettings, *sections: Section) -> dict[str, str]:
    """Map each key that would have no effect to the reason, which is blank if it is the variant."""
    reasons = dict.fromkeys(_VARIANT_KEYS - variant_of(model).keys(model), "")
    for each in sections:
        reasons |= {f"{each.section}.{key}": f" ({why})" for key, why in each.unused().items()}
    return reasons


def _warning(model: ModelSettings, given: set[str], reasons: dict[str, str]) -> list[str]:
    listed = ", ".join(key + reasons[key] for key in sorted(given & reasons.keys()))
    if not listed:
        return []
    return [f"No effect on the {model.variant} variant with these settings: {listed}."]
