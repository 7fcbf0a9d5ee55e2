"""The result folder: save a record, and load it again."""

from __future__ import annotations

import errno
import os
import shutil
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, fields
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hsi_models.errors import InputError
from hsi_models.results.blocks import float_type
from hsi_models.results.export import EXPORTERS
from hsi_models.results.fractions import kind_of_fraction
from hsi_models.results.inputs import check_inputs_survive
from hsi_models.results.map_rasters import quietly, read_map, write_map
from hsi_models.results.record import MAPS, MATERIAL_MAPS, Record
from hsi_models.results.report.summary import Summary
from hsi_models.results.run_file import RUN_FILE, RunFile, StoredAxis, read_run_file, write_run_file
from hsi_models.results.samples_csv import SAMPLES_FILE, write_amounts, write_samples
from hsi_models.results.spectra_csv import read_spectra, write_spectra
from hsi_models.results.staging import staged_folder
from hsi_models.scenes.axis import SpectralAxis
from hsi_models.scenes.scene import Scene

_RECORDED = [field.name for field in fields(Record) if field.name in RunFile.model_fields]


def save_record(
    result: Record,
    folder: str | os.PathLike[str],
    *,
    scene: Scene | None = None,
    formats: Iterable[str] = (),
    force: bool = False,
    summary: Summary | None = None,
) -> Path:
    """Write a result folder, whole or not at all. See `Result.save`.

    A caller that has the result's `summary` saves the report a pass over the maps.
    """
    check_inputs_survive(folder, result.source)
    with staged_folder(folder, force=force) as staging:
        _write_files(result, staging, scene=scene, formats=formats, summary=summary)
    return Path(folder)


def _write_files(
    result: Record,
    folder: Path,
    *,
    scene: Scene | None = None,
    formats: Iterable[str] = (),
    summary: Summary | None = None,
) -> None:
    """Fill the folder that `staged_folder` yields."""
    from hsi_models.results.report.page import write_report

    formats = {formats} if isinstance(formats, str) else set(formats)
    if unknown := formats - EXPORTERS.keys():
        raise InputError(f"there is no format {min(unknown)!r}; choose {' or '.join(EXPORTERS)}")
    _check_room(result, folder, copies=1 + len(formats))

    names, axis = result.names, result.axis
    bands = result.wavelengths, axis
    write_spectra(folder / "endmembers.csv", result.endmembers, names, *bands)
    write_spectra(folder / "endmember_std.csv", result.endmember_std, names, *bands)
    write_spectra(folder / "noise_std.csv", result.noise_std[None], ["noise_std"], *bands)
    if result.samples is not None:
        write_samples(folder / SAMPLES_FILE, result)
        if result.has_amounts:
            write_amounts(folder / "amounts.csv", result)
    # GDAL and the disk leave the GIL to the report.
    with quietly(), ThreadPoolExecutor(1) as pool:
        layers = [*result.maps, *["amounts"] * result.has_amounts]
        jobs = [pool.submit(write_map, folder / f"{x}.tif", result, x, names) for x in layers]
        jobs += [pool.submit(EXPORTERS[name], result, folder) for name in sorted(formats)]
        try:
            write_report(result, folder, scene, summary)
            for job in jobs:
                job.result()
        finally:
            pool.shutdown(cancel_futures=True)

    files = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    record = RunFile(
        axis=None
        if axis is None
        else StoredAxis(**asdict(axis) | {"values": axis.values.tolist()}),
        order_endmembers={n: rows.tolist() for n, rows in result.order_endmembers.items()},
        files=tuple(sorted([*files, RUN_FILE])),
        fraction_kind=kind_of_fraction(result),
        pixel_shape=result.pixel_shape,
        bands=result.endmembers.shape[1],
        **{name: getattr(result, name) for name in _RECORDED},
    )
    write_run_file(record, folder)


def load_record(folder: str | os.PathLike[str]) -> Record:
    """Read a result folder into memory, given its path or that of its run.json."""
    folder = Path(folder)
    record = read_run_file(folder)
    if not folder.is_dir():
        folder = folder.parent

    def part(name: str) -> Path:
        if not (folder / name).is_file():
            raise InputError(
                f"{folder} has lost {name}; "
                "restore it from a copy, or write it again with `hutamp repeat`"
            )
        return folder / name

    materials, bands = len(record.names), record.bands
    values: dict[str, Any] = {name: getattr(record, name) for name in _RECORDED}
    for field in MAPS:
        layers = (materials,) if field in MATERIAL_MAPS else ()
        if field == "residual" and "residual.tif" not in record.files:
            continue
        values[field] = read_map(part(f"{field}.tif"), record.pixel_shape, layers)
    axis = SpectralAxis(**record.stored_axis.model_dump()) if record.stored_axis else None
    endmembers, wavelengths = read_spectra(part("endmembers.csv"), (materials, bands), axis)
    return Record(
        endmembers=endmembers,
        endmember_std=read_spectra(part("endmember_std.csv"), (materials, bands), axis)[0],
        noise_std=read_spectra(part("noise_std.csv"), (1, bands), axis)[0][0],
        wavelengths=wavelengths,
        axis=axis,
        order_endmembers={n: np.array(rows) for n, rows in record.stored_orders.items()},
        **values,
    )


def _check_room(result: Record, folder: Path, copies: int) -> None:
    maps = result.maps.values()
    needed = copies * sum(prod(values.shape) * float_type(values).itemsize for values in maps)
    disk = shutil.disk_usage(folder)
    # Some network drives give no size at all.
    if disk.total and needed > disk.free:
        raise OSError(
            errno.ENOSPC,
            f"the maps need {needed / 1e6:,.1f} MB and the disk has {disk.free / 1e6:,.1f} MB "
            "free; make room, or choose another output folder",
        )
