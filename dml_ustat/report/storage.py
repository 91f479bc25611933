"""The file format of saved results: a zip of one JSON file and plain NumPy arrays."""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..base.record import Record, Stacked
from ..errors import DataError
from ..inference.survey import Survey
from .files import atomic
from .migrations import from_version_1

FORMAT = "dml_ustat results"
VERSION = 2


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def write(path: str | os.PathLike[str], kind: str, record: Record) -> None:
    """Save a record, with the name of its results class."""
    arrays: list[Array] = []

    def put(values: Array | None) -> int | None:
        if values is None:
            return None
        arrays.append(values)
        return len(arrays) - 1

    def put_stacked(part: Stacked) -> dict[str, Any]:
        return {"names": part.names, "params": put(part.params), "influence": put(part.influence)}

    def put_level(level: pd.Index) -> dict[str, Any]:
        if isinstance(level.dtype, np.dtype) and level.dtype.kind in "iufbmM":
            return {"name": level.name, "array": put(level.to_numpy())}
        if isinstance(level.dtype, pd.DatetimeTZDtype):
            return put_level(level.tz_convert(None)) | {"zone": str(level.tz)}
        return {"name": level.name, "labels": level.tolist()}

    index = record.index
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "kind": kind,
        "meta": record.meta,
        "main": put_stacked(record.main),
        "parts": {name: put_stacked(part) for name, part in record.parts.items()},
        "survey": {name: put(values) for name, values in vars(record.survey).items()},
        "index": [put_level(index.get_level_values(k)) for k in range(index.nlevels)],
        "arrays": {name: put(values) for name, values in record.arrays.items()},
        "folds": put(record.folds),
        "predictions": {name: put(values) for name, values in record.predictions.items()},
    }
    with (
        atomic(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("results.json", json.dumps(manifest, default=_plain, indent=1))
        for number, values in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)


def damaged(path: str | os.PathLike[str], error: Exception) -> DataError:
    """Return the error for a file that cannot be read."""
    return DataError(
        f"{os.fspath(path)!r} is damaged, or was not written by Results.save "
        f"({type(error).__name__}: {error}). Restore it from a copy, or fit and save again."
    )


def read(path: str | os.PathLike[str]) -> tuple[str, Record]:
    """Load a record and the name of its results class. Nothing in the file is run."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(os.fspath(path), archive)
        except DataError:
            raise
        except (
            zipfile.BadZipFile, zlib.error, OSError, EOFError, LookupError, ValueError, TypeError,
            AttributeError, RuntimeError, MemoryError, ArithmeticError,
        ) as error:  # fmt: skip
            raise damaged(path, error) from error


def _read(name: str, archive: zipfile.ZipFile) -> tuple[str, Record]:
    manifest = json.loads(archive.read("results.json"))
    if manifest["format"] != FORMAT or manifest["version"] < 1:
        raise ValueError(f"its format is {manifest['format']!r}, version {manifest['version']}")
    if manifest["version"] > VERSION:
        raise DataError(
            f"{name!r} was saved in format version {manifest['version']} by a newer dml_ustat; "
            f"this one reads up to version {VERSION}. Upgrade dml_ustat."
        )

    if manifest["version"] == 1:
        manifest["meta"] = from_version_1(manifest["meta"], manifest["main"]["names"])

    def get(number: int | None) -> Any:
        if number is None:
            return None
        return np.load(io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False)

    def get_level(level: dict[str, Any]) -> pd.Index:
        values = get(level["array"]) if "array" in level else level["labels"]
        found = pd.Index(
            values,
            name=level["name"] if not isinstance(level["name"], list) else tuple(level["name"]),
        )
        return found.tz_localize("UTC").tz_convert(level["zone"]) if "zone" in level else found

    levels = [get_level(level) for level in manifest["index"]]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def get_stacked(part: dict[str, Any]) -> Stacked:
        return Stacked(part["names"], get(part["params"]), get(part["influence"]))

    return manifest["kind"], Record(
        get_stacked(manifest["main"]),
        Survey(**{key: get(number) for key, number in manifest["survey"].items()}),
        index,
        manifest["meta"],
        {key: get(number) for key, number in manifest["arrays"].items()},
        {key: get_stacked(part) for key, part in manifest["parts"].items()},
        get(manifest["folds"]),
        {key: get(number) for key, number in manifest["predictions"].items()},
    )
