"""Unfinished work on disk: chains, and the small results of many short fits."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sstnet.console import notice
from sstnet.fitting.checks import Checked
from sstnet.model.chain import Arrays, Chain, Setup
from sstnet.storage import UnreadableFileError, atomic_path, check_stamp, fingerprint, stamp

# A finished chain can be extended, and joined by others, so these keys may differ.
_EXTENSIBLE = {"chains", "draws", "early_stop"}
# Releases before 0.3.0 listed the same constants in another form. These are their digests, each
# with today's digest of that same sampler. The first release recorded none.
_EARLIER_DIGESTS = {
    "6a3385785ff99dcc": "888e1a206131693d",
    "a9969a05f2866e2b": "be76524eaeb42787",
    "3b42f809c4516cd1": "14f9cd0aef838f01",
}


class Checkpoints:
    """The checkpoint files of one fit, bootstrap or test. With no folder, nothing is stored.

    A file's name comes from the data, the settings that differ from their defaults, and `more`.
    Its stamp has the rest: every setting, and a digest of the sampler with its constants.
    """

    def __init__(self, folder: Path | str | None, checked: Checked, *more: Any) -> None:
        curves, model, sampler = checked.curves, checked.model, checked.sampler
        self._folder = None if folder is None else Path(folder)
        self._key = fingerprint(
            curves.values.tobytes(),
            curves.values.shape,
            curves.days.tolist(),
            model.model_dump(exclude_defaults=True),
            sampler.model_dump(exclude_defaults=True, exclude=_EXTENSIBLE),
            *checked.variant.labels(curves),
            *more,
        )
        variant = checked.variant
        settings = {"model": model.model_dump(), "sampler": sampler.model_dump()}
        self._stamp = stamp("checkpoint", settings, sampler.seed)
        self._stamp["sampler_digest"] = fingerprint(variant.revision, variant.constants())

    def save(self, name: str, arrays: Arrays) -> None:
        if self._folder is not None:
            with atomic_path(self._folder / f"{self._key}-{name}.npz") as temporary:
                np.savez(temporary, allow_pickle=False, stamp=json.dumps(self._stamp), **arrays)

    def load(self, name: str) -> Arrays | None:
        """The stored arrays; None if there are none, or if they cannot be trusted."""
        path = None if self._folder is None else self._folder / f"{self._key}-{name}.npz"
        if path is None or not path.exists():
            return None
        try:
            attributes, arrays = read_checkpoint(path)
        except UnreadableFileError:
            notice(f"The checkpoint {path} is damaged, so its work is done again.")
            return None
        if not self._continues(attributes):
            notice(
                f"The checkpoint {path} was begun under another prior or sampler, by sstnet "
                f"{attributes.get('sstnet_version')}, so its work starts again."
            )
            return None
        return arrays

    def _continues(self, stored: dict[str, Any]) -> bool:
        """Whether a stored stamp has the same settings and sampler. It may lack newer keys."""
        digest, then = self._stamp["sampler_digest"], json.loads(stored.get("settings", "{}"))
        recorded = [stored["sampler_digest"]] if "sampler_digest" in stored else _EARLIER_DIGESTS
        return digest in (_EARLIER_DIGESTS.get(each, each) for each in recorded) and all(
            then.get(section, {}).get(key, value) == value or key in _EXTENSIBLE
            for section, keys in json.loads(self._stamp["settings"]).items()
            for key, value in keys.items()
        )


def read_checkpoint(path: Path) -> tuple[dict[str, Any], Arrays]:
    """The stamp and the arrays of one checkpoint file. The zip's checksums show any damage."""
    try:
        with path.open("rb") as handle, np.lib.npyio.NpzFile(handle) as stored:
            arrays = dict(stored)
        arrays.pop("allow_pickle", None)  # NumPy before 2.2 saves that keyword as an array
        attributes = dict(json.loads(arrays.pop("stamp").item()))
    except (zipfile.BadZipFile, OSError, ValueError, KeyError, EOFError, RuntimeError) as error:
        raise UnreadableFileError(f"{path} is damaged, or is no sstnet checkpoint.") from error
    check_stamp(attributes, "checkpoint", path)
    return attributes, arrays


def pack_chain(setup: Setup, chain: Chain) -> Arrays:
    """A chain as named arrays."""
    arrays = {
        "iteration": np.array(chain.iteration),
        "seconds": np.array(chain.seconds),
        "generator": np.array(json.dumps(chain.rng.bit_generator.state)),
    }
    arrays |= setup.pack(chain.state)
    arrays |= {f"trace.{name}": values for name, values in chain.traces.items()}
    return arrays | {f"sum.{name}": values for name, values in chain.sums.items()}


def unpack_chain(setup: Setup, arrays: Arrays) -> Chain:
    """The reverse of `pack_chain`."""

    def named(prefix: str) -> Arrays:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    rng = np.random.default_rng(0)
    rng.bit_generator.state = json.loads(arrays["generator"].item())
    iteration, seconds = int(arrays["iteration"]), float(arrays["seconds"])
    return Chain(setup.unpack(arrays), rng, iteration, seconds, named("trace."), named("sum."))
