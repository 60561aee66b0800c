"""A folder of finished batches. Each file says which run it is from, so none depends on another."""

import contextlib
import hashlib
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

import h5py
import numpy as np

from .._files import remove_dead_drafts
from .._limits import ACCURACY
from .._threads import one_thread
from ..builder.samples import with_stored_functions
from ..engines.job import Batch, Batches, Job, Span
from ..model import Model
from ..model.stored import functions_in
from ..space.grid import Grid, covering
from . import hdf5, inherited
from .parts import Reader, write_part
from .questions import read_names, write_names

# A batch's fields, by their names in a file.
_ARRAYS = {f.name.replace("outcomes", "labels"): f.name for f in fields(Batch) if f.name != "qutip"}
# Raised whenever a seed gives other clicks, even within the accuracy. It is part of a batch's name,
# so that one from an earlier sampler is kept whole, and is not drawn again to be extended.
_SAMPLER = 3


def stored_seed(folder: Path) -> int | None:
    """The seed of the run in the folder, if there is one."""
    for path in sorted(folder.glob("batch-*.h5")):
        with contextlib.suppress(hdf5.DamagedFileError), _opened(path) as file:
            return int(hdf5.text(file, "seed"))
    return None


def _opened(path: Path) -> contextlib.AbstractContextManager[h5py.File]:
    with open(path, "rb") as file:
        if file.read(8) != hdf5.SIGNATURE:  # after a power cut, a file's blocks may hold anything
            raise hdf5.DamagedFileError(f"{path} is not HDF5")
    return hdf5.reading(path)


class Checkpoint:
    """The batches of one job. If an automatic grid grows, the new grid's batches join the old."""

    def __init__(
        self, folder: Path, model: Model, job: Job, seed: int, own_grid: Grid | None
    ) -> None:
        self.folder, self.model, self.job = folder, model, job
        self._tags = [
            hashlib.sha256(f"{job.grid!r} {sampler}".encode()).hexdigest()[:8]
            for sampler in range(2, _SAMPLER + 1)
        ]
        self._settings = {
            "seed": str(seed),
            "engine": job.engine,
            "store_states": str(job.store_states),
            "grid": "automatic" if own_grid is None else repr(job.grid),
            "accuracy": repr(job.problem.accuracy),
        }
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, but {folder} is a file")
        self._derived = self._sampled_operators()
        # One sound file of each grid speaks for the others, until they are read.
        versions: dict[str, int] = {}
        for path in sorted(folder.glob("batch-*.h5")):
            tag = path.name.split("-")[1]
            if tag not in versions:
                with contextlib.suppress(hdf5.DamagedFileError), _opened(path) as file:
                    self._require_same_run(file, tag)
                    versions[tag] = int(file.attrs["format_version"])
        old = [tag for tag, version in versions.items() if version == 1]
        self._of_format_one = inherited.final_batches(folder, old, self._read, job)
        self._inherited = dict(self._of_format_one)
        for tag in self._tags[:-1]:
            self._inherited |= inherited.final_batches(folder, [tag], self._read, job)
        self.inherited = sorted(self._inherited)
        folder.mkdir(parents=True, exist_ok=True)
        remove_dead_drafts(folder, "batch-*.h5")

    def _sampled_operators(self) -> dict[str, np.ndarray]:
        """What the builder makes of the user's functions. A change between samples shows here."""
        if not any(functions_in(self.model)):
            return {}
        with one_thread:
            problem = self.job.problem
            derived = {"weights": problem.start.weights}
            if self.job.on_grid:
                derived["potential"] = self.job.truncation.sampled.values
        return derived

    def _require_same_run(self, file: h5py.File, tag: str) -> None:
        theirs = {
            n: hdf5.text(file, n, repr(ACCURACY) if n == "accuracy" else None)
            for n in self._settings
        }
        differences = [
            f"{name} is {theirs[name]} there and {value} here"
            for name, value in self._settings.items()
            if theirs[name] != value
        ]
        if not np.array_equal(hdf5.get(file, "times"), self.job.times):
            differences.append("the times differ")
        questions, prints = self.job.problem.questions, hdf5.get(file, "asked", needed=False)
        if read_names(file) != questions.names or not questions.match(prints or {}):
            differences.append("the e_ops differ")
        same = Reader().read(file, "model") == self.model
        for name, stored in hdf5.get(file, "derived").items() if same and tag in self._tags else ():
            ours = self._derived[name]
            same &= stored.shape == ours.shape and np.allclose(stored, ours, rtol=1e-9, atol=1e-9)
        if differences or not same:
            raise hdf5.RefusedError(
                f"checkpoint must be this run's own folder, but {self.folder} holds another run: "
                f"{'; '.join(differences + ['the model differs'] * (not same))}. It was left "
                "untouched; pass another folder, or the arguments that made this one"
            )

    def _path(self, span: Span) -> Path:
        return self.folder / f"batch-{self._tags[-1]}-{span[0]:010d}-{span[1]:010d}.h5"

    def through(self, compute: Callable[[list[Span]], Batches], spans: list[Span]) -> Batches:
        """The batches that are on disk, then the others, each written as soon as it is done."""
        missing, old = [], {span[0]: span for span in self.inherited}
        for span in spans:
            whole = old.get(span[0])
            batch = self._read(self._inherited[whole] if whole else self._path(span))
            if batch is None:
                missing.append(span)
                continue
            if whole:
                batch = inherited.shortened(batch, span[1] - span[0], self.model, self.job)
            if whole in self._of_format_one:
                batch = inherited.from_format_one(batch, self.job)
            yield span, batch
        with contextlib.closing(compute(missing)) as fresh:
            for span, batch in fresh:
                self._write(span, batch)
                yield span, batch

    def _read(self, path: Path) -> Batch | None:
        """None if the batch is missing or damaged."""
        with contextlib.suppress(FileNotFoundError, hdf5.DamagedFileError), _opened(path) as file:
            self._require_same_run(file, path.name.split("-")[1])
            return Batch(**{own: hdf5.get(file, n, n != "extent") for n, own in _ARRAYS.items()})
        return None

    def _write(self, span: Span, batch: Batch) -> None:
        """The functions are sampled wherever the batch has been."""
        grid = self.job.grid if batch.extent is None else covering(batch.extent)
        with hdf5.writing(self._path(span), "batch") as file:
            hdf5.set_text(file, **self._settings)
            write_part(file, "model", with_stored_functions(self.model, grid, self.job.t_max))
            hdf5.put(file, "times", self.job.times)
            write_names(file, self.job.columns.e_ops)
            hdf5.put(file, "asked", self.job.problem.questions.fingerprints() or None)
            hdf5.put(file, "derived", self._derived)
            for name, own in _ARRAYS.items():
                hdf5.put(file, name, getattr(batch, own))
