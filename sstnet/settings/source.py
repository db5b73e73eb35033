"""Settings that say where a study's data come from."""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from sstnet.errors import SstnetError
from sstnet.settings.files import FileSettings, is_web_address, path_as_text

PRIVATE_KEYS = (
    "cache",
    "url",
    "fill_url",
)  # which stay out of reports, as they may hold a password
_TRANSFER_KEYS = ("route", *PRIVATE_KEYS, "retries", "retry_seconds")
_STORE_SCHEMES = ("http", "https", "s3", "gs", "gcs")
_FILE_SUFFIXES = (".nc", ".nc4", ".cdf", ".grib", ".grb", ".csv", ".txt", ".xlsx", ".zip", ".gz")


class SourceSettings(FileSettings):
    """The `[source]` table: the keys of `FileSettings`, and those that steer a download.

    `hour` is ERA5's hour of the day in UTC, or "all" for the mean of the 24, and `monthly` asks
    for its monthly means instead. `url` is the OISST dataset on an ERDDAP server, or the folder of
    the "authors" route. `fill_url` is the server that is asked for the days that OISST's first one
    lacks, or "none". The wait before a retry starts at `retry_seconds` and doubles. Unless
    `retries` is given, retrying goes on past that number, for about half an hour.
    """

    section: ClassVar[str] = "source"

    kind: Literal["era5", "oisst", "files", "sample", "cube"] = "files"
    route: Literal["auto", "points", "boxes", "authors"] = "auto"
    hour: int | Literal["all"] = 12
    monthly: bool = False
    cache: str | None = None
    url: str | None = None
    fill_url: str | None = None
    retries: int = Field(default=5, ge=0, le=100)
    retry_seconds: float = Field(default=2, ge=0, le=3600)

    _folders_as_text = field_validator("cache", "url", mode="before")(path_as_text)

    @field_validator("hour", mode="before")
    @classmethod
    def _check_hour(cls, hour: Any) -> Any:
        text = str(hour).removesuffix(":00").removesuffix(":00")
        if text.isdecimal() and int(text) < 24:
            return int(text)
        if hour == "all":
            return hour
        raise ValueError('Give a whole hour from 0 to 23 (UTC), or "all" for the daily mean')

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None, info: ValidationInfo) -> str | None:
        local = url and "://" not in url and info.data.get("route") == "authors"
        if url is not None and not local and not is_web_address(url):
            raise ValueError("Give the dataset's whole address, starting with https://")
        return url

    @field_validator("fill_url")
    @classmethod
    def _check_fill_url(cls, url: str | None) -> str | None:
        if url not in (None, "none") and not is_web_address(url):
            raise ValueError('Give the whole address, starting with https://, or "none"')
        return url

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.kind in ("files", "cube") and self.path is None:
            raise SstnetError(
                f'source.path is missing. With kind = "{self.kind}", it names the data, such as '
                'path = "sst.nc". To download instead, set kind = "era5" or "oisst".'
            )
        if self.kind in ("era5", "oisst", "sample") and self.path is not None:
            raise SstnetError(
                f'source.path is "{self.path}", but kind = "{self.kind}" reads no files of yours. '
                'Set kind = "files" to read them, or remove the path.'
            )
        for key in ("units", "missing", "select", "stamps", "positions", "members"):
            if self.kind != "files" and getattr(self, key):
                raise SstnetError(
                    f'source.{key} does not apply to kind = "{self.kind}", only to "files". '
                    "Remove the key."
                )
        if self.route == "authors" and self.kind != "era5":
            raise SstnetError(
                f'source.route = "authors" serves ERA5, not kind = "{self.kind}". Set kind = '
                '"era5", or remove the route.'
            )
        if self.fill_url is not None and self.kind != "oisst":
            raise SstnetError('source.fill_url applies only to kind = "oisst". Remove the key.')
        if self.is_remote and str(self.path).partition("://")[0] not in _STORE_SCHEMES:
            raise SstnetError(
                f"source.path cannot be {self.path!r}. Give a path on this machine, or the "
                "address of a file, or that of a Zarr store that starts with https://, s3:// or gs://."
            )
        if self.sha256 and "://" in str(self.path) and not is_web_address(str(self.path)):
            raise SstnetError(
                f"source.sha256 is the checksum of one file, but {self.path} is read as a Zarr "
                "store. Remove the key, or give the https:// address of a file."
            )
        if self.kind == "era5" and self.url is not None and self.route != "authors":
            # A study file from someone else must not be able to choose where the token is sent.
            raise SstnetError(
                'source.url does not apply to kind = "era5", unless route = "authors". Set that '
                "route to name a folder of the authors' files. The address of the Climate Data "
                "Store stands beside the token, in ~/.cdsapirc or CDSAPI_URL."
            )
        return self

    @model_validator(mode="after")
    def _check_monthly(self) -> Self:
        if self.monthly and self.kind != "era5":
            raise SstnetError(
                f"source.monthly asks for ERA5's monthly means, so it cannot go with kind = "
                f'"{self.kind}". Set kind = "era5", or remove the key: monthly files and stores '
                "are recognised without it."
            )
        if self.monthly and self.route in ("points", "authors"):
            raise SstnetError(
                f'source.route = "{self.route}" serves no monthly means. Set route = "auto", or '
                "monthly = false."
            )
        return self

    def unused(self) -> dict[str, str]:
        transfer = {"cache", "retries", "retry_seconds"}
        read = {
            "era5": {"variable", "route", "hour", "monthly", "url", *transfer},
            "oisst": {"variable", "route", "url", "fill_url", *transfer},
            "files": set(FileSettings.model_fields),
            "sample": set(),
            "cube": {"path", "variable", "sha256"},
        }[self.kind]
        if self.is_remote:
            read.add("hour")
        if "://" in str(self.path):
            read |= transfer
        keys = type(self).model_fields.keys() - read - {"kind"}
        unused = dict.fromkeys(keys, f'source.kind is "{self.kind}"')
        if self.monthly:
            unused["hour"] = "a monthly mean is over all hours"
        elif self.is_remote and self.names_a_file:
            unused["hour"] = "source.path is a file, not a store"
        return unused

    @property
    def is_remote(self) -> bool:
        """Whether `path` is the address of a series: a Zarr store or an ordinary file."""
        return self.kind == "files" and "://" in str(self.path)

    @property
    def names_a_file(self) -> bool:
        """Whether `path` looks like one file, by its suffix or by having a checksum."""
        return self.sha256 is not None or str(self.path).lower().endswith(_FILE_SUFFIXES)

    @property
    def store_hour(self) -> int | None:
        """The one hour of each day to read from a remote store, if the study names one."""
        return self.hour if "hour" in self.model_fields_set and self.hour != "all" else None

    def file_keys(self) -> dict[str, Any]:
        """The keys that `open_files` takes."""
        return {key: getattr(self, key) for key in FileSettings.model_fields}

    def data_keys(self) -> dict[str, Any]:
        """The keys that decide the values, without those that steer or check the transfer."""
        keys = self.model_dump(mode="json", exclude={*_TRANSFER_KEYS, "sha256"})
        if self.members is None:  # as the records of joins from earlier releases have it
            del keys["members"]
        # The authors' copy of ERA5 is rounded differently, and a cube credits it.
        return keys | {"route": self.route} if self.route == "authors" else keys
