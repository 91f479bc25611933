"""The file format of saved results: a zip of one JSON file and plain NumPy arrays."""

from __future__ import annotations

import dataclasses
import io
import json
import os
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from .._types import Array
from ..errors import DataError
from .files import atomic
from .migrations import Tree, upgrade

FORMAT = "dml_ustat results"
VERSION = 5
_ARRAY = "$array"  # the only key of a JSON object that stands for a member of the archive

FilePath = str | os.PathLike[str]


def write(path: FilePath, contents: Tree) -> None:
    """Save a tree of JSON values, arrays and dataclasses of those."""
    arrays: list[Array] = []

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays.append(value)
            return {_ARRAY: len(arrays) - 1}
        if dataclasses.is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return value.item() if isinstance(value, np.generic) else str(value)

    manifest = json.dumps(
        {"format": FORMAT, "version": VERSION, **contents}, default=plain, indent=1
    )
    with (
        atomic(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("results.json", manifest)
        for number, values in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)


def damaged(path: FilePath, error: Exception) -> DataError:
    """Return the error for a file that cannot be read."""
    return DataError(
        f"{os.fspath(path)!r} is damaged, or was not written by Results.save "
        f"({type(error).__name__}: {error}). Restore it from a copy, or fit and save again."
    )


def read(path: FilePath) -> Tree:
    """Load a file's tree, in the present format. Nothing in the file is run."""
    with Path(path).expanduser().open("rb") as file:
        try:
            return _read(os.fspath(path), file)
        except DataError:
            raise
        except Exception as error:  # zip, zlib, JSON and NumPy each have several kinds
            raise damaged(path, error) from error


def _read(name: str, file: IO[bytes]) -> Tree:
    with zipfile.ZipFile(file) as archive:

        def array(number: int) -> Array:
            return np.load(io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False)

        def resolve(entry: Tree) -> Tree | Array:
            return array(entry[_ARRAY]) if list(entry) == [_ARRAY] else entry

        tree = json.loads(archive.read("results.json"), object_hook=resolve)
        if tree["format"] != FORMAT or tree["version"] < 1:
            raise ValueError(f"its format is {tree['format']!r}, version {tree['version']}")
        if tree["version"] > VERSION:
            raise DataError(
                f"{name!r} was saved in format version {tree['version']} by a newer dml_ustat; "
                f"this one reads up to version {VERSION}. Upgrade dml_ustat."
            )
        return upgrade(tree, array)


def pack_index(index: pd.Index) -> list[Tree]:
    """Return the levels of an index as arrays and lists."""

    def pack(level: pd.Index) -> Tree:
        if isinstance(level.dtype, np.dtype) and level.dtype.kind in "iufbmM":
            return {"name": level.name, "array": level.to_numpy()}
        if isinstance(level.dtype, pd.DatetimeTZDtype):
            return pack(level.tz_convert(None)) | {"zone": str(level.tz)}
        return {"name": level.name, "labels": level.tolist()}

    return [pack(index.get_level_values(k)) for k in range(index.nlevels)]


def unpack_index(packed: list[Tree]) -> pd.Index:
    """Undo `pack_index`."""

    def unpack(level: Tree) -> pd.Index:
        name = tuple(level["name"]) if isinstance(level["name"], list) else level["name"]
        found = pd.Index(level["array"] if "array" in level else level["labels"], name=name)
        return found.tz_localize("UTC").tz_convert(level["zone"]) if "zone" in level else found

    levels = [unpack(level) for level in packed]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
