"""The names, grid and accumulation of ERA5's single-level variables."""

import re
from dataclasses import dataclass

from sstnet.errors import SstnetError

SST = "sea_surface_temperature"
# Requests use the long name, and replies the short one. Other variables work by their long name.
_SHORT_NAMES = {
    SST: "sst",
    "skin_temperature": "skt",
    "2m_temperature": "t2m",
    "2m_dewpoint_temperature": "d2m",
    "mean_sea_level_pressure": "msl",
    "surface_pressure": "sp",
    "10m_u_component_of_wind": "u10",
    "10m_v_component_of_wind": "v10",
    "100m_u_component_of_wind": "u100",
    "100m_v_component_of_wind": "v100",
    "sea_ice_cover": "siconc",
    "total_cloud_cover": "tcc",
    "total_column_water_vapour": "tcwv",
    "boundary_layer_height": "blh",
    "total_precipitation": "tp",
    "evaporation": "e",
    "surface_latent_heat_flux": "slhf",
    "surface_sensible_heat_flux": "sshf",
    "surface_solar_radiation_downwards": "ssrd",
    "surface_thermal_radiation_downwards": "strd",
    "significant_height_of_combined_wind_waves_and_swell": "swh",
    "mean_wave_period": "mwp",
    "mean_wave_direction": "mwd",
}
_ALIASES = {short: name for name, short in _SHORT_NAMES.items()} | {
    "2t": "2m_temperature",
    "2d": "2m_dewpoint_temperature",
    "10u": "10m_u_component_of_wind",
    "10v": "10m_v_component_of_wind",
    "ci": "sea_ice_cover",
}
_WAVE_MODEL = re.compile(
    r"(?<!short_)(?<!long_)(?<!gravity_)wave|swell|stokes|over_the_oceans|^ocean_surface_stress"
    r"|into_ocean|model_bathymetry|benjamin_feir"
)
_ACCUMULATED = re.compile(
    r"^(?!mean_|instantaneous_|maximum_|minimum_|.*albedo).*"
    r"(precipitation|evaporation|snowfall|snowmelt|runoff|radiation(_\w+)?|surface_\w+_heat_flux"
    r"|surface_stress|dissipation)$"
)


@dataclass(frozen=True)
class Variable:
    """A variable by its name in requests."""

    name: str
    short_name: str | None
    step: float  # the grid spacing in degrees, which is coarser for the wave model's variables
    accumulated: bool  # whether a value is the total over the hour that ends at its time


def find_variable(name: str | None) -> Variable:
    """The variable that a long name, a common short name or a title stands for; SST for None."""
    key = re.sub(r"[\s-]+", "_", (name or SST).strip().lower())
    if not re.fullmatch(r"[a-z0-9_]{1,120}", key):
        raise SstnetError(
            f"source.variable cannot be {name!r}. Give one ERA5 single-level variable as the "
            'Climate Data Store spells it, such as "2m_temperature".'
        )
    name = _ALIASES.get(key, key)
    step = 0.5 if _WAVE_MODEL.search(name) else 0.25
    return Variable(name, _SHORT_NAMES.get(name), step, bool(_ACCUMULATED.match(name)))
