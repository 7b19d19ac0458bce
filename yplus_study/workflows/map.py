"""One configured map: measure the whole field, divide it into bins, and measure each."""

from typing import Any

import numpy as np
from astropy.table import Table

from yplus_study.config.schema import BinsConfig, MapConfig
from yplus_study.core.errors import require
from yplus_study.io.outputs.map_products import bin_table, write_map_products
from yplus_study.io.outputs.run_folder import RunFolder
from yplus_study.io.sky.field import Field
from yplus_study.mapping.measure_bins import BinnedField, measure_bins
from yplus_study.mapping.variation import Variation, variation_of
from yplus_study.results.measurement import Measurement
from yplus_study.workflows.map_bins import choose_bins
from yplus_study.workflows.run import measure_field


def run(config: MapConfig, folder: RunFolder) -> dict[str, Any]:
    """Write the map, and return ``result.json``: the whole field's, plus the bins' summary."""
    field, whole, summary = measure_field(config, folder)
    binned, table, summary = map_field(field, whole, summary, config.map)
    write_map_products(folder.path, binned, table, field)
    if config.report.figures:
        # matplotlib is slow to load.
        from yplus_study.reporting.map_figures import save_map_figures
        from yplus_study.reporting.style import styled

        with styled(config.report.style):
            save_map_figures(folder.path, binned, table, field, whole, config.map)
    return summary


def map_field(
    field: Field, whole: Measurement, summary: dict[str, Any], config: BinsConfig
) -> tuple[BinnedField, Table, dict[str, Any]]:
    """Measure the bins of a field. Return them, their table, and the summary with theirs added."""
    require(
        field.observation.grid_shape,
        f"A map needs a cube, and {field.observation.label} is a list of spectra. Use plain yplus.",
    )
    notes: list[str] = []
    binned = measure_bins(field.spectra, whole, choose_bins(field, whole, config, notes))
    table = bin_table(binned, field)
    fitted = np.isfinite(table["y_plus_err_total"])
    require(fitted.any(), f"No bin could be measured. The first: {table['warnings'][0]}")
    variation = variation_of(binned, field.spectra)
    of_bins = {
        "n_bins": len(table),
        "n_bins_detected": int(table["helium_detected"].sum()),
        "median_bin_error": float(np.median(table["y_plus_err_total"][fitted])),
        "variation_chi2": variation and variation.chi2,
        "variation_dof": variation and variation.dof,
        "variation_p_value": variation and variation.p_value,
        "variation_verdict": _verdict(variation),
        "warnings": [*summary["warnings"], *notes, *_warnings(table, config)],
    }
    return binned, table, summary | of_bins


def _verdict(variation: Variation | None) -> str:
    if variation is None:
        return "Not tested: that needs two or more bins, and method=calibrated."
    chance = "p < 1e-10" if variation.p_value < 1e-10 else f"p = {variation.p_value:.2g}"
    finding = "y+ varies between the bins" if variation.varies else "One y+ fits all the bins"
    return (
        f"{finding} (χ² = {variation.chi2:.1f} for {variation.dof} degrees of freedom, {chance})."
    )


def _warnings(table: Table, config: BinsConfig) -> list[str]:
    notes = []
    failed = np.isnan(table["y_plus_err"])
    if failed.any():
        notes.append(f"{failed.sum()} of {len(table)} bins have no y+. bins.ecsv says why.")
    if doubtful := np.sum(~failed & (table["warnings"] != "")):
        notes.append(f"{doubtful} of {len(table)} bins have warnings of their own, in bins.ecsv.")
    ratio = np.nanmedian(table["y_plus_err_total"]) / config.target_error
    if config.bins == "adaptive" and not 0.7 < ratio < 1.4:
        cause = (
            "No bin is smaller than the beam or a pixel."
            if ratio < 1
            else "The field may be too faint for it."
        )
        notes.append(f"The median error is {ratio:.2g} times map.target_error. {cause}")
    return notes
