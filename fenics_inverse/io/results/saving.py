"""Saving and loading a whole result, and checkpoints."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...algebra.parallel import from_root, on_root
from ...geometry.values import is_complex
from ...inversion.result import Iteration, Result, communicator
from ...model.data.complex import joined, part_of
from ...uncertainty.summary import Summarised
from ...writing import PathLike, writable_folder
from ..files import MOST_MESH_BYTES, blaming, check_expansion, existing_file, file_error
from ..hdf5 import reading
from .slabs import writing
from .stored_fields import FieldReader, FieldWriter

RESULT_FORMAT = 2  # the highest. A file has the lowest that can hold its contents.
CHAIN_FORMAT = 1
_PLAIN = ("converged", "stop_reason", "misfit", "seconds", "units", "settings", "versions")
_CONTENTS = "fenics_inverse_result"
_EXTRAS = ("uncertainty", "segmentation", "weighting", "displacement")
_DATA = ("data", "predicted", "deviations")


def save_result(result: Result, path: PathLike) -> None:
    """Write everything in a result, with its meshes and their tags, to one HDF5 file.

    All ranks must call it. An earlier file is replaced only once the new one is complete.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.save_result(fi.reconstruct(*fi.toy_problem()), "result.h5")
        >>> fi.load_result("result.h5").converged
        True
    """
    if not isinstance(result, Result):
        raise TypeError("save_result takes the result first, and then the path.")
    with writing(communicator(result), path) as writer:
        fields, arrays = FieldWriter(writer), iter(range(10**9))

        def store(value: Any) -> Any:
            if isinstance(value, str):
                return {"text": value}
            if isinstance(value, list):
                return [store(entry) for entry in value]
            if isinstance(value, Mapping):
                fields.format = 2
                return {"parts": {name: store(part) for name, part in value.items()}}
            if is_complex(value):
                fields.format = 2
                return {"complex": [store(part_of(value, take)) for take in (np.real, np.imag)]}
            if isinstance(value, fem.Function):
                return fields.write(value)
            writer.whole(name := f"arrays/{next(arrays)}", np.asarray(value))
            return {"array": name}

        contents = {
            **{name: getattr(result, name) for name in _PLAIN},
            **{name: store(getattr(result, name)) for name in _DATA},
            "values": {name: store(value) for name, value in result.values.items()},
            **{name: store(getattr(result, name)) for name in _EXTRAS if getattr(result, name)},
            "history": [asdict(iteration) for iteration in result.history],
            "meshes": fields.meshes,
            "spaces": fields.spaces,
        }
        text = json.dumps({"format": fields.format} | contents, default=lambda a: a.tolist())
        writer.whole(_CONTENTS, np.bytes_(text))


def load_result(path: PathLike, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Result:
    """Read what `save_result` wrote, on any number of ranks.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.save_result(fi.reconstruct(*fi.toy_problem()), "result.h5")
        >>> result = fi.load_result("result.h5")
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    contents = from_root(comm, lambda: contents_of(existing_file(path, 8 * MOST_MESH_BYTES)))
    with blaming(path, "the result is damaged"), reading(path) as file:
        fields = FieldReader(comm, file, contents["meshes"], contents["spaces"])

        def load(entry: Any) -> Any:
            if isinstance(entry, list):
                return [load(part) for part in entry]
            if "text" in entry:
                return entry["text"]
            if "parts" in entry:
                return {name: load(part) for name, part in entry["parts"].items()}
            if "complex" in entry:
                return joined(*load(entry["complex"]))
            return fields.read(entry) if "space" in entry else np.asarray(file[entry["array"]][()])

        return (Summarised if "uncertainty" in contents else Result)(
            **{name: contents[name] for name in _PLAIN},
            **{name: load(contents[name]) for name in _DATA},
            values={name: load(entry) for name, entry in contents["values"].items()},
            **{name: load(contents[name]) for name in _EXTRAS if name in contents},
            history=[Iteration(**entry) for entry in contents["history"]],
        )


class Checkpoint:
    """For a loop's `checkpoint` option: saves after each outer iteration, and resumes from there.

    Run the same program again to resume, on any number of ranks. The file is a saved result.

    Example:
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem()
        >>> result = fi.reconstruct(model, data, checkpoint=fi.Checkpoint("run.h5"))
        >>> len(fi.load_result("run.h5").history) == len(result.history)
        True
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)

    def __repr__(self) -> str:
        return f"Checkpoint({self.path.name!r})"

    def load(self, comm: MPI.Intracomm) -> Result | None:
        """The result so far, if there is one."""
        on_root(comm, lambda: writable_folder(self.path.parent))
        return load_result(self.path, comm=comm) if from_root(comm, self.path.exists) else None

    def save(self, result: Result) -> None:
        """Replace the result so far."""
        save_result(result, self.path)

    def load_arrays(self, label: str) -> dict[str, Array] | None:
        """For the library: what this rank has saved under a label, if anything."""
        writable_folder(self.path.parent)
        if not (path := self._beside(label)).exists():
            return None
        with blaming(path, "the chain is damaged"), reading(path) as file:
            if file.attrs["format"] != CHAIN_FORMAT:
                raise file_error(path, "it needs a newer fenics_inverse.")
            return {name: np.asarray(file[name][()]) for name in file}

    def save_arrays(self, label: str, arrays: Mapping[str, Array]) -> None:
        """For the library: replace what this rank has saved under a label."""
        with writing(MPI.COMM_SELF, self._beside(label)) as writer:
            writer.file.attrs["format"] = CHAIN_FORMAT
            writer.file.update(arrays)

    def _beside(self, label: str) -> Path:
        return self.path.with_name(f"{self.path.stem}-{label}.h5")


def contents_of(path: Path) -> dict[str, Any]:
    """All of a saved result but its arrays."""
    with blaming(path, "this is not a saved result, or it is cut short"), reading(path) as file:
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        check_expansion(sum(sizes), path)
        contents = json.loads(file[_CONTENTS][()])
        version = contents["format"]
    if version not in range(1, RESULT_FORMAT + 1):
        raise file_error(path, f"it has format {version}, which needs a newer fenics_inverse.")
    return contents
