"""Arrays that are taken now and then during a run, and the HDF5 file that holds them."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from pwtd.errors import InputError
from pwtd.io.files import despite_stale, replacing
from pwtd.io.shared_file import new_hdf5, old_hdf5

Arrays = dict[str, np.ndarray]
FORMAT = "pwtd samples"
VERSION = 1
_NEVER_BLANK = ("time_fs", "levels_ha", "populations", "density_matrix")


@dataclass
class Samples:
    """`fixed` arrays hold for the whole run. Each of the `series` has an entry for each sample."""

    fixed: Arrays = field(default_factory=dict)
    series: dict[str, list[np.ndarray]] = field(default_factory=dict)

    def add(self, **values: ArrayLike) -> None:
        for name, value in values.items():
            self.series.setdefault(name, []).append(np.asarray(value))

    def arrays(self) -> Arrays:
        return self.fixed | {name: np.array(entries) for name, entries in self.series.items()}

    @property
    def last_time_fs(self) -> float:
        """Negative if there are no samples."""
        return float(self.series["time_fs"][-1]) if self.series.get("time_fs") else -1.0

    def series_checksum(self) -> int:
        return _checksum(entry for name in sorted(self.series) for entry in self.series[name])

    def fixed_checksum(self) -> int:
        return _checksum(self.fixed[name] for name in sorted(self.fixed))

    def cut_after(self, time_fs: float) -> None:
        kept = np.searchsorted(self.series.get("time_fs", []), time_fs, side="right")
        for entries in self.series.values():
            del entries[kept:]

    def write(self, path: Path) -> None:
        with replacing(path) as partial, new_hdf5(partial) as file:
            file.attrs.update(format=np.bytes_(FORMAT), version=VERSION)
            # HDF5's own checksum passes a chunk of zeros, which is what a lost write leaves.
            file.attrs["crc32"] = self.fixed_checksum(), self.series_checksum()
            for name, values in self.arrays().items():
                dataset = file.create_dataset(name, data=values, fletcher32=values.size > 1)
                dataset.attrs["is_series"] = name in self.series

    @classmethod
    def read(cls, path: Path) -> "Samples":
        def attempt() -> Samples:
            with old_hdf5(path) as file:
                if (file.attrs["format"], file.attrs["version"]) != (FORMAT.encode(), VERSION):
                    raise InputError(f"{path}: is not in a format that this pwtd reads")
                found = cls()
                for name in file:
                    dataset = file[name]
                    if dataset.attrs["is_series"]:
                        found.series[name] = list(dataset[()])
                    else:
                        found.fixed[name] = dataset[()]
                if "crc32" in file.attrs:
                    sums = found.fixed_checksum(), found.series_checksum()
                    is_whole = tuple(file.attrs["crc32"]) == sums
                else:  # an earlier version wrote it
                    is_whole = not any(_has_blank(file[n]) for n in _NEVER_BLANK if n in file)
                if not is_whole:
                    raise ValueError("a part of it is lost")
                return found

        try:
            return despite_stale(attempt)
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"{path}: is damaged, or was not written by pwtd ({error})") from None


def _checksum(arrays: Iterable[np.ndarray]) -> int:
    """Of the values, whichever precision they are stored in."""
    total = 0
    for values in arrays:
        total = zlib.crc32(np.ascontiguousarray(values, "<c16").data, total)
    return total


def _has_blank(dataset: h5py.Dataset) -> bool:
    return bool(dataset.chunks) and not all(dataset[at].any() for at in dataset.iter_chunks())
