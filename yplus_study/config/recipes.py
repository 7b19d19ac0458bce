"""From a config to the recipe that the numerical core takes."""

from yplus_study.config.schema import RunConfig
from yplus_study.recipe import Recipe


def recipe_of(config: RunConfig) -> Recipe:
    """The recipe, which checks its own values."""
    catalog = config.catalog
    return Recipe(
        search_kms=catalog.search_kms,
        max_components=catalog.max_components,
        min_snr=catalog.min_snr,
        max_fwhm_kms=catalog.max_fwhm_kms,
        min_peak_ratio=catalog.min_peak_ratio,
        max_companion_ratio=catalog.max_companion_ratio,
        helium_offset_kms=config.lines.helium_offset_kms,
        carbon_offset_kms=config.lines.carbon_offset_kms,
        helium_width_ratio=config.lines.helium_width_ratio,
        hydrogen_window=config.windows.hydrogen,
        helium_window=config.windows.helium,
        baseline_order=config.baseline.order,
        baseline_windows=config.baseline.windows,
        weighting=config.weighting.name,
        selection=config.selection.name,
        criterion=config.selection.criterion,
        buffer=config.selection.buffer,
        method=config.method.name,
        error=config.method.error,
        bootstrap_draws=config.method.bootstrap_draws,
        bootstrap_block_pixels=config.method.bootstrap_block_pixels,
        seed=config.seed,
    )
