"""One configured map: measure the whole field, divide it into bins, and measure each."""

from typing import Any

from astropy.table import Table

from yplus_study.config.schema import BinsConfig, MapConfig
from yplus_study.core.errors import require
from yplus_study.io.outputs.map_products import bin_table, write_map_products
from yplus_study.io.sky.field import Field
from yplus_study.loading.bins import choose_bins, describe_bins
from yplus_study.mapping.measure_bins import BinnedField, measure_bins
from yplus_study.mapping.summary import bins_summary, bins_warnings
from yplus_study.reporting.catalogue_tables import write_bin_tables
from yplus_study.reporting.journal import write_for_journal
from yplus_study.results.measurement import Measurement
from yplus_study.running.context import RunContext
from yplus_study.workflows.run import measure_field


def run(config: MapConfig, context: RunContext) -> dict[str, Any]:
    """Write the map, and return ``result.json``: the whole field's, plus the bins' summary."""
    field, _, whole, summary = measure_field(config, context)
    binned, table, summary = map_field(field, whole, summary, config.map)
    write_map_products(context.folder.path, binned, table, field)
    write_for_journal(context.folder.path, summary, whole.recipe)
    write_bin_tables(context.folder.path, table, summary)
    if config.report.figures:
        # matplotlib is slow to load.
        from yplus_study.reporting.map_figures import save_map_figures
        from yplus_study.reporting.style import styled

        with styled(config.report.style, whole.names):
            save_map_figures(context.folder.path, binned, table, field, whole, config.map)
    return summary


def map_field(
    field: Field, whole: Measurement, summary: dict[str, Any], config: BinsConfig
) -> tuple[BinnedField, Table, dict[str, Any]]:
    """Measure the bins of a field. Return them, their table, and the summary with theirs added."""
    require(
        field.observation.grid_shape,
        f"A map needs a cube, and {field.observation.label} is a list of spectra. Use plain yplus.",
    )
    require(whole.fit.ratio or not whole.recipe.measures_helium, " ".join(whole.warnings))
    notes: list[str] = []
    bins, has_ratio = choose_bins(field, whole, config, notes), whole.recipe.measures_helium
    binned = measure_bins(field.spectra, whole, bins, config.missed)
    summary = summary | bins_summary(binned, field.spectra, has_ratio)
    summary |= {"bins": describe_bins(config, bins, has_ratio), "missed": config.missed}
    target_error = config.target_error if config.bins == "adaptive" else None
    notes += bins_warnings(binned, target_error, has_ratio)
    if not has_ratio and (crowded := summary["n_left_out"]["too_many_components"]):
        notes.append(
            f"{crowded:,} spaxels with several components are left out of the bins, whose "
            "integrals may then be too low. Set catalog.max_components=null to keep them."
        )
    if config.target_error != BinsConfig.target_error and not has_ratio:
        notes.append("map.target_error does nothing with method=average_only. Set map.target_snr.")
    summary["warnings"] = [*summary["warnings"], *map(whole.names.worded, notes)]
    return binned, bin_table(binned, field, whole.names), summary
