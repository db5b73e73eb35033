"""The ERA5 sample that comes with sstnet."""

import xarray as xr

from sstnet.resources import DATA
from sstnet.sources.files.opening import open_files

SAMPLE_PATH = DATA / "era5_sst_north_pacific_1979-2018.nc"


def open_sample() -> xr.DataArray:
    """Open the bundled daily ERA5 SST of the North Pacific at 5°, 1979-2018.

    Returns
    -------
    xarray.DataArray
        A lazy series (time, lat, lon) in degC.

    Examples
    --------
    >>> import sstnet
    >>> series = sstnet.open_sample()
    >>> series.dims, series.attrs["units"]
    (('time', 'lat', 'lon'), 'degC')
    """
    return open_files(SAMPLE_PATH).assign_attrs(
        source="ERA5 daily SST at 5°. Contains modified Copernicus Climate Change Service "
        "information; extract by AI4S2S (s2spy)"
    )
