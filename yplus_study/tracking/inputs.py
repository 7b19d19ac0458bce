"""Checksums of everything that a run read."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import CATALOG_FILES, MapConfig, RunConfig
from yplus_study.io.files import existing_file, sha256_of
from yplus_study.io.sky.field import Field

#: Reading more than this just for a checksum would outweigh the work on a small field.
_LARGE_BYTES = 2**28


class RecordedField(NamedTuple):
    """A field, and the provenance of the files that it was read from."""

    field: Field
    records: dict[str, Any]


def input_records(field: Field, others: list[dict[str, Any]]) -> dict[str, Any]:
    """The provenance of the input, followed by ``others`` from `setting_records`.

    For synthetic data, and for a small field of a large input, the checksum is of the field's
    spectra and not of a file. ``scope`` says which.
    """
    observation = field.observation
    large = sum(path.stat().st_size for path in observation.header.files) > _LARGE_BYTES
    if not observation.header.files or (large and len(field.rows) < len(observation) / 4):
        digest = field.spectra.digest()
        files = [_record(path, "data.path", digest) for path in observation.header.files]
    else:
        files = [_record(path, "data.path") for path in observation.header.files]
        digest = "".join(record["sha256"] for record in files)
        digest = digest if len(files) == 1 else hashlib.sha256(digest.encode()).hexdigest()
    files += others
    return {"input_label": observation.label, "input_sha256": digest, "files": files}


def setting_records(config: RunConfig) -> list[dict[str, Any]]:
    """The provenance of every file but the input that the settings name."""
    named = {
        "field.path": config.field.path if config.field.name == "file" else None,
        "field.hii_regions": config.field.hii_regions,
        "continuum.path": config.continuum.path,
        "catalog.path": config.catalog.path if config.catalog.name in CATALOG_FILES else None,
        "weighting.path": config.weighting.path if recipe_of(config).weighting == "map" else None,
        "map.path": config.map.path if isinstance(config, MapConfig) else None,
    }
    for group in {"map", "survey"} & vars(config).keys():
        named |= {
            f"{group}.covariates.{x}": y for x, y in getattr(config, group).covariates.items()
        }
    if config.catalog.name == "maps":
        named |= {f"catalog.maps.{key}": path for key, path in asdict(config.catalog.maps).items()}
    return [_record(existing_file(path, key), key) for key, path in named.items() if path]


def _record(path: Path, setting: str, field_digest: str | None = None) -> dict[str, Any]:
    digest = field_digest or sha256_of(path)
    record = {"setting": setting, "path": str(path), "bytes": path.stat().st_size}
    return record | {"sha256": digest, "scope": "field" if field_digest else "file"}
