"""One configured measurement: read, choose the field, catalogue, measure, write."""

import hashlib
from dataclasses import asdict
from typing import Any

from astropy.table import Table

from yplus_study.config.checks import recipe_of
from yplus_study.config.schema import RunConfig
from yplus_study.fitting.distribution import fit_distribution
from yplus_study.io.catalogs import load_catalog
from yplus_study.io.field import Field, select_field
from yplus_study.io.files import existing_file, replacing
from yplus_study.io.observation import Observation
from yplus_study.io.products import write_products
from yplus_study.io.read import read_observation
from yplus_study.io.run_folder import PROVENANCE, RunFolder
from yplus_study.pipeline import measure
from yplus_study.result import Result
from yplus_study.simulation.injection import Recovery, inject_and_recover
from yplus_study.tracking.provenance import file_record


def run(config: RunConfig, folder: RunFolder) -> dict[str, Any]:
    """Measure y+, write the data files and figures, and return the content of ``result.json``."""
    recipe = recipe_of(config)
    observation = read_observation(config.data, config.seed)
    folder.update(PROVENANCE, **_inputs(config, observation))
    field = select_field(observation, config.field)
    catalog, catalog_notes = load_catalog(field, config.catalog, recipe, config.cache_dir)
    result = measure(field.spectra, recipe, catalog)

    usable = result.selection.ranked
    in_hii = None if field.in_hii is None else field.in_hii[usable]
    distribution = fit_distribution(catalog.peak[usable], in_hii)
    recovery = _injection(config, field, result, folder)
    write_products(folder.path, result, field.spectra, synthetic=observation.truth is not None)
    if config.report.figures:
        from yplus_study.reporting.run_figures import (
            save_run_figures,
        )  # matplotlib is slow to load.

        save_run_figures(folder.path, result, field, distribution, recovery)
    return result.summary() | {
        "input": observation.label,
        "synthetic": observation.truth,
        "intensity_distribution": distribution and distribution.summary(),
        "injection": recovery and recovery.summary(),
        "warnings": list(dict.fromkeys([*field.notes, *catalog_notes, *result.warnings])),
    }


def _inputs(config: RunConfig, observation: Observation) -> dict[str, Any]:
    """Checksums of the input and of every other file that the settings name."""
    files = [file_record(path, "data.path") for path in observation.files]
    digests = [record["sha256"] for record in files]
    if observation.truth:
        digests = [hashlib.sha256(observation.spectra.data).hexdigest()]  # type: ignore[arg-type]
    named = {
        "field.path": config.field.path if config.field.name == "file" else None,
        "field.hii_regions": config.field.hii_regions,
        "catalog.path": config.catalog.path if config.catalog.name == "table" else None,
    }
    if config.catalog.name == "maps":
        named |= {f"catalog.maps.{key}": path for key, path in asdict(config.catalog.maps).items()}
    files += [file_record(existing_file(path, key), key) for key, path in named.items() if path]
    joint = hashlib.sha256("".join(digests).encode()).hexdigest()
    return {
        "input_label": observation.label,
        "input_sha256": digests[0] if len(digests) == 1 else joint,
        "files": files,
    }


def _injection(
    config: RunConfig, field: Field, result: Result, folder: RunFolder
) -> Recovery | None:
    if not config.injection.trials:
        return None
    recovery = inject_and_recover(
        field.spectra, result, config.injection.y_plus, config.injection.trials
    )
    columns = {"y_plus": recovery.values, "y_plus_err": recovery.errors}
    with replacing(folder.path / "injection.ecsv") as scratch:
        Table(columns, meta={"y_plus_injected": recovery.injected, "SYNTHET": True}).write(scratch)
    return recovery
