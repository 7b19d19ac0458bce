"""The sources of a pointed survey: the files that hold each, and what the user's list adds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.spectra import Spectra, unit_vectors
from yplus_study.io.catalogs.sources import position_columns
from yplus_study.io.formats.tables import InputTable, positions_in, read_table
from yplus_study.io.spectra.read import read_observation, sources_in_file
from yplus_study.settings.groups import CatalogSettings, DataSettings

_KPC_PER = {"": 1.0, "kpc": 1.0, "pc": 1e-3}


@dataclass(frozen=True)
class Pointing:
    """One source. Whatever its list does not give is NaN.

    ``source`` is the ``data.source`` that chooses its rows, ``direction`` is a unit vector in
    Galactic coordinates, and ``continuum`` is in ``continuum_unit`` or else in that of its files.
    """

    name: str
    paths: tuple[Path, ...] = ()
    source: str | None = None
    direction: tuple[float, ...] = (math.nan,) * 3
    radius_kpc: float = math.nan
    distance_kpc: float = math.nan
    continuum: float = math.nan
    continuum_unit: str = ""

    def read(self, data: DataSettings) -> Spectra:
        """Open all its spectra."""
        require(self.paths, f"The data hold no source that is named {self.name}.")
        paths = [str(path) for path in self.paths]
        return read_observation(replace(data, path=paths, source=self.source))


def find_pointings(
    paths: Sequence[Path], listed: Path | None, data: DataSettings, config: CatalogSettings
) -> list[Pointing]:
    """Return the sources of a list, and then any others that the files hold.

    Files and rows with one ``OBJECT`` are one source. A file without any is named after itself.
    """
    rows = _listed(read_table(listed), config) if listed else []
    claimed = {path.resolve() for row in rows for path in row.paths}
    found: dict[str, Pointing] = {}

    def add(pointing: Pointing) -> None:
        known = found.setdefault(_key(pointing.name), pointing)
        files, source = (*known.paths, *pointing.paths), known.source or pointing.source
        found[_key(known.name)] = replace(known, paths=(*dict.fromkeys(files),), source=source)

    for row in rows:
        for name, source in (x for path in row.paths for x in _sources(path, data)):
            if source and (not row.source or _key(name) == _key(row.name)):
                row = replace(row, source=source)
        has_several = any(len(_sources(path, data)) > 1 for path in row.paths)
        is_misnamed = has_several and _key(row.source or "") != _key(row.name)
        add(replace(row, source=row.name) if is_misnamed else row)
    for path in (path for path in paths if path.resolve() not in claimed):
        for name, source in _sources(path, data):
            add(Pointing(name, (path,), source))
    chosen = [
        x for key, x in found.items() if data.source in (None, "all") or key == _key(data.source)
    ]
    require(chosen, f"There is no source {data.source}. Leave out data.source.")
    return chosen


def _key(name: object) -> str:
    return "".join(str(name).casefold().split())


def _sources(path: Path, data: DataSettings) -> list[tuple[str, str | None]]:
    """Return the name of each source of a file, and the ``data.source`` that chooses it."""
    try:
        rows, whole = sources_in_file(path, data)
    except (YPlusError, OSError):
        # Reading its spectra will name the cause.
        rows, whole = [], ""
    stem = path.name.removesuffix(".gz").rpartition(".")[0] or path.name
    return [(name or stem, name) for name in dict.fromkeys(rows)] or [(whole or stem, None)]


def _listed(table: InputTable, config: CatalogSettings) -> list[Pointing]:
    names, files = table.find("name", "source", "object"), table.find("file", "filename")
    if (labels := names or files) is None:
        raise YPlusError(
            f"survey.sources: {table.path} needs a column name or file. It has: {table.names}."
        )
    blank = np.full(len(labels.cells), np.nan)

    def kpc(*headings: str) -> FloatArray:
        if not (column := table.find(*headings)):
            return blank
        require(
            column.unit in _KPC_PER and not np.any(column.numbers() <= 0),
            f"{table.path}: {column.name!r} must be above 0, in kpc or pc, or blank.",
        )
        return column.numbers() * _KPC_PER[column.unit]

    radius = kpc("galactocentric_kpc", "galactocentric", "Rgal", "Rgal_kpc", "Rgc")
    distance, continuum = kpc("distance", "distance_kpc", "dist"), table.find("continuum")
    directions = np.full((len(blank), 3), np.nan)
    if (places := position_columns(table, config)) and places[0].name.lower() != "x":
        frame = config.frame or ("galactic" if places[0].name.lower() in ("l", "lon") else None)
        directions = unit_vectors(positions_in(places[0], places[1], frame, blanks=True).galactic)
    levels, unit = (continuum.numbers(), continuum.unit) if continuum else (blank, "")
    rows = []
    for n, file in enumerate(files.texts().tolist() if files else [""] * len(blank)):
        beside = table.path.parent / file
        paths = (beside if beside.exists() else Path(file),) if file else ()
        name = (str(names.texts()[n]) if names else "") or Path(file).stem
        require(name, f"{table.path}: row {n + 1} has neither a name nor a file.")
        given = float(radius[n]), float(distance[n]), float(levels[n]), unit
        rows.append(Pointing(name, paths, None, tuple(directions[n].tolist()), *given))
    return rows
