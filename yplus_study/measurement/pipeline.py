"""One measurement, in five stages: `prepare`, `examine`, `weigh`, `add_up` and `fit`.

The Python functions, a run, the bins of a map and the tiles of a survey all call these.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from yplus_study.averaging.alignment import Alignment
from yplus_study.averaging.average import Average, channels_in, sum_groups, with_coverage
from yplus_study.averaging.baseline import in_windows
from yplus_study.averaging.noise.bootstrap import BlockBootstrap
from yplus_study.averaging.noise.propagation import line_free_correlation, noise_adder
from yplus_study.averaging.selection import select
from yplus_study.averaging.sums import AverageSums
from yplus_study.averaging.weighted import (
    RankedSums,
    WeightedSpectra,
    allowing_components,
    growth_groups,
    usable_weights,
)
from yplus_study.averaging.windows import Sampling, with_windows_for, with_windows_for_any_line
from yplus_study.core.arrays import FloatArray, IntArray
from yplus_study.core.catalog import Catalog, Origin
from yplus_study.core.errors import YPlusError
from yplus_study.core.methods import AVERAGE_ONLY
from yplus_study.core.notice_kinds import (
    BASELINE_EXTRAPOLATED,
    BASELINE_ORDER_LOWERED,
    FEW_CARRY_THE_WEIGHT,
    HELIUM_NEAR_EDGE,
    WINDOW_UNSUITED,
)
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import Spectra
from yplus_study.fitting.calibrated.sightline_gas import (
    faint_rows,
    other_gas_in,
    with_gas_on_helium,
)
from yplus_study.fitting.fit import Fit
from yplus_study.fitting.fit_input import FitInput, fit_with
from yplus_study.fitting.gaussian_fits import require_helium_channels
from yplus_study.fitting.integral import Integral
from yplus_study.fitting.lines import LineFit
from yplus_study.measurement.identity import (
    cold_gas_notices,
    names_of_lines,
    unconvincing_hydrogen_notice,
    why_not_recombination,
)
from yplus_study.measurement.result import FittedAverage, Measurement
from yplus_study.measurement.transitions.combining import (
    combine_transitions,
    names_its_lines,
    needs_only_cleaning,
)
from yplus_study.preparation.cleaning.clean import clean_beside_lines
from yplus_study.preparation.decomposition.any_line import decompose_any_line, with_every_spectrum
from yplus_study.preparation.decomposition.decompose import clean_and_decompose, decompose
from yplus_study.preparation.decomposition.tracer import Tracer, catalog_on_tracer
from yplus_study.preparation.field.findings import FieldFindings, OtherGas
from yplus_study.preparation.field.helium_map import HeliumMap, with_clouds
from yplus_study.preparation.field.line_maps import LineMaps
from yplus_study.preparation.field.neighbours import on_one_cloud, with_neighbours
from yplus_study.preparation.field.stripes import find_stripes
from yplus_study.preparation.noise.channels import ChannelCorrelation
from yplus_study.preparation.noise.spatial import correlation_length
from yplus_study.settings.declaring import show
from yplus_study.settings.recipe import Recipe

#: The doubts about velocities at which an integral's spectra are divided, in its line's windows.
_DOUBTS = np.array([0.0, 0.3, 1.0])
#: A window suits a line if it is no more than this many times as wide.
_WIDEST_WINDOW_FWHM = 6.0


class Prepared(NamedTuple):
    """Spectra that have been cleaned and stacked over their transitions, and their catalogue.

    ``findings`` is None until the field has been examined.
    """

    spectra: Spectra
    catalog: Catalog
    findings: FieldFindings | None = None

    def take(self, rows: IntArray) -> "Prepared":
        """Return some of the spectra, such as those of one bin."""
        return Prepared(self.spectra.take(rows), self.catalog.take(rows), self.findings)


class Sums(NamedTuple):
    """The sums of the ``selected`` spectra, and those of all the usable ones by their rank."""

    selected: AverageSums
    ranked: RankedSums


class Identified(NamedTuple):
    """Spectra that have been added up. ``other_line`` is set if they show no recombination line."""

    weighted: WeightedSpectra
    sums: Sums
    other_line: Notice | None


def measure_prepared(
    prepared: Prepared,
    recipe: Recipe,
    correlation: ChannelCorrelation | None = None,
    *,
    helium_widening: float | None = None,
) -> Measurement:
    """Take prepared spectra through the other stages, and withhold a y+ that would be wrong.

    A part of a field, such as a bin, takes ``correlation`` and ``helium_widening`` from the rest.
    """
    return measure_as_fitted(prepared, recipe, correlation, helium_widening).as_quoted()


def measure_as_fitted(
    prepared: Prepared,
    recipe: Recipe,
    correlation: ChannelCorrelation | None = None,
    helium_widening: float | None = None,
) -> Measurement:
    """Do as `measure_prepared` does, but keep a doubtful y+, for a caller that will judge it."""
    asked = recipe
    weighted, sums, other_line = add_up_and_identify(prepared, recipe, correlation)
    recipe = weighted.recipe
    if not other_line:
        bootstrap = BlockBootstrap.of(weighted) if recipe.uses_bootstrap else None
        fitted = fit(sums.selected, recipe, bootstrap, helium_widening)
        other_line = unconvincing_hydrogen_notice(weighted, fitted)
    if other_line:
        # Neither the windows nor the weights of a recombination line give another line's integral.
        plain = fit(sums.selected, replace(recipe, method=AVERAGE_ONLY.name))
        fitted = replace(plain, recipe=recipe, notices=(other_line,), of_parts=(Integral(), None))
    elif not recipe.quantity.is_ratio:
        fitted = with_integral_of_all(fitted, weighted, asked)
    fitted = replace(fitted, notices=(*cold_gas_notices(fitted), *fitted.notices))
    names = names_of_lines(weighted, fitted.fit)._replace(frame=fitted.names.frame)
    return Measurement.of(replace(fitted, names=names), weighted, sums.ranked.growth(weighted))


def with_integral_of_all(
    fitted: FittedAverage, weighted: WeightedSpectra, asked: Recipe
) -> FittedAverage:
    """Sum each spectrum of an average over as many channels as the doubt about its velocity needs.

    Spectra with a like doubt are averaged together, and the integrals of those averages are added.
    """
    rows, doubt_kms = weighted.selection.rows, weighted.catalog.doubt_kms
    if doubt_kms is None:
        return fitted
    recipe = fitted.recipe if np.any(doubt_kms[weighted.weight > 0] == 0) else asked
    group = np.digitize(doubt_kms[rows], _DOUBTS * np.ptp(recipe.windows.hydrogen), right=True)
    if not np.ptp(group):
        return fitted
    field = Prepared(weighted.spectra, replace(weighted.catalog, weight=weighted.weight))
    recipe, parts = replace(recipe, selection="all"), []
    for members in (rows[group == n] for n in np.unique(group)):
        part = weigh(field.take(members), recipe, weighted.correlation)
        parts.append((weighted.weight[members].sum(), fit(add_up(part).selected, part.recipe)))
    return fitted.with_integral_of(parts)


def add_up_and_identify(
    prepared: Prepared, recipe: Recipe, correlation: ChannelCorrelation | None = None
) -> Identified:
    """Take prepared spectra through `examine`, `weigh` and `add_up`, and see what line they show.

    This is all of a measurement but its `fit`, which a survey puts off until it has every tile.
    """
    weighted = weigh(examine(prepared, recipe), recipe, correlation)
    sums = add_up(weighted)
    other_line = why_not_recombination(weighted, sums.selected, recipe)
    if recipe.quantity.is_ratio:
        require_helium_channels(sums.selected.average, weighted.recipe)
    return Identified(weighted, sums, other_line)


def prepare(
    spectra: Spectra, recipe: Recipe, catalog_for: Callable[[Spectra], Catalog] | None = None
) -> Prepared:
    """Clean spectra, stack their transitions, and find the hydrogen line of each.

    ``catalog_for`` is given the cleaned spectra, and takes the place of the built-in decomposition.
    """
    if catalog_for is None and recipe.quantity.is_ratio and needs_only_cleaning(spectra, recipe):
        return Prepared(*clean_and_decompose(spectra, recipe))
    spectra, find = clean_and_stack(spectra, recipe), decompose
    if not recipe.quantity.is_ratio:
        find = decompose_any_line
    return Prepared(spectra, catalog_for(spectra) if catalog_for else find(spectra, recipe))


def prepare_on_tracer(spectra: Spectra, recipe: Recipe, tracer: Tracer) -> Prepared:
    """`prepare` spectra whose velocities are known from something else."""
    if not (recipe.quantity.is_ratio or names_its_lines(spectra, recipe)):
        # A band that spans many redshifts is not to be cut up into recombination lines.
        spectra = clean_beside_lines(spectra, recipe, tracer.centre_kms)
    return prepare(spectra, recipe, partial(catalog_on_tracer, tracer=tracer, recipe=recipe))


def clean_and_stack(spectra: Spectra, recipe: Recipe) -> Spectra:
    """Do the part of `prepare` that needs no catalogue."""
    return combine_transitions(spectra, recipe, _measure_transition)


def _measure_transition(spectra: Spectra, recipe: Recipe, catalog: Catalog) -> Measurement:
    """Measure one transition alone. The field is examined only once they have been stacked."""
    alone = replace(recipe, recognise=False, weighting=recipe.weight_rule)
    return measure_as_fitted(Prepared(spectra, catalog, FieldFindings()), alone)


def preparing_settings(spectra: Spectra, recipe: Recipe) -> dict[str, object]:
    """Return the settings on which the result of `prepare` depends, so that it can be reused.

    That is all of them if there are transitions to choose among, since each is then measured.
    """
    return recipe.before_weighting() if needs_only_cleaning(spectra, recipe) else asdict(recipe)


def examine(prepared: Prepared, recipe: Recipe) -> Prepared:
    """Look across a cube for what neither one spectrum nor one average shows.

    Faint spaxels take their lines from their neighbours, and clouds on helium are marked. The
    findings hold the gas elsewhere on the sightlines, and the baselines that scans share. Only the
    calibrated method does all this, and only once for a field.
    """
    spectra, catalog, findings = prepared
    if findings is not None:
        return prepared
    if not (recipe.quantity.is_ratio or recipe.makes_paper_cuts or catalog.origin is Origin.TABLE):
        catalog = with_every_spectrum(catalog, spectra, recipe)
    recipe, maps = with_windows_for(Sampling.of(spectra, catalog), recipe), None
    if recipe.fitting.needs_field:
        maps = LineMaps.of(spectra, recipe, catalog.centre_kms)
    if maps is None or not np.any(catalog.rms > 0):
        return Prepared(spectra, catalog, FieldFindings())
    length = correlation_length(spectra, np.flatnonzero(catalog.rms > 0))
    if catalog.origin is Origin.DECOMPOSITION and not recipe.makes_paper_cuts:
        catalog = with_neighbours(catalog, maps, length, recipe)
    catalog = with_coverage(on_one_cloud(catalog, recipe), spectra, recipe)
    if not catalog.usable(None).any():
        return Prepared(spectra, catalog, FieldFindings())
    findings = FieldFindings(stripes=find_stripes(spectra, catalog, maps, recipe))
    if recipe.model_other_gas and recipe.is_helium:
        return _with_other_gas(Prepared(spectra, catalog, findings), maps, length, recipe)
    return Prepared(spectra, catalog, findings)


def _with_other_gas(field: Prepared, maps: LineMaps, length: float, recipe: Recipe) -> Prepared:
    """Enter compact clouds on helium in the catalogue, and widespread gas in the findings."""
    spectra, catalog, of_scans = field
    assert of_scans is not None
    plain = replace(recipe, weighting="noise", selection="all", max_components=None)
    plain = replace(plain, components=None, component_kms=None)

    def average_of(rows: IntArray, weight: FloatArray | None = None) -> AverageSums:
        part = Prepared(spectra, replace(catalog, weight=weight, cloud_peak=None), of_scans)
        return add_up(weigh(part.take(rows), plain)).selected

    # Whatever is wrong with the settings, the fit of the whole field will name it.
    def misshape(weight: FloatArray) -> float:
        with suppress(YPlusError):
            return fit(average_of(np.flatnonzero(weight), weight), plain).fit.helium_misshape
        return 0.0

    helium = HeliumMap.of(catalog, maps, recipe)
    not_helium = helium.not_helium(length, misshape)
    catalog = with_clouds(catalog, helium, not_helium)
    rows, found = faint_rows(catalog, recipe), dict[OtherGas, bool]()
    with suppress(YPlusError):
        given = FitInput(average_of(rows), plain, known_y_plus=helium.y_plus(not_helium))
        found = other_gas_in(given, fit_with(given, plain.fitting))
    usual_kms = float(np.median(catalog.centre_kms[rows]))
    gas, notices = with_gas_on_helium(found, not_helium.widespread, usual_kms, recipe)
    catalog = replace(catalog, notices=(*catalog.notices, *notices))
    return Prepared(spectra, catalog, replace(gas, stripes=of_scans.stripes))


def weigh(
    prepared: Prepared, recipe: Recipe, correlation: ChannelCorrelation | None = None
) -> WeightedSpectra:
    """Give each usable spectrum its weight and its shift, and select those to be averaged."""
    spectra = prepared.spectra
    asked, recipe = recipe, with_windows_for(Sampling.of(spectra, prepared.catalog), recipe)
    catalog = with_coverage(on_one_cloud(prepared.catalog, recipe), spectra, recipe)
    recipe, notices = allowing_components(catalog, recipe)
    if recipe.polynomial_order < asked.polynomial_order:
        notices += (
            BASELINE_ORDER_LOWERED(asked=asked.polynomial_order, used=recipe.polynomial_order),
        )
    weight = usable_weights(spectra, catalog, recipe)
    if not recipe.quantity.is_ratio:
        recipe, of_windows = with_windows_for_any_line(spectra, catalog, weight > 0, recipe)
        notices += of_windows
    usable = np.flatnonzero(weight)
    alignment = Alignment.of(spectra, catalog.centre_kms, usable, recipe)
    return WeightedSpectra(
        alignment=alignment,
        catalog=catalog,
        weight=weight,
        selection=select(alignment, catalog, usable, weight, recipe),
        correlation=correlation or line_free_correlation(alignment, catalog, usable, recipe),
        findings=prepared.findings or FieldFindings(),
        notices=notices,
    )


def add_up(weighted: WeightedSpectra) -> Sums:
    """Make the one pass over the spectra from which the average, its noise and its SNR follow."""
    alignment, selection = weighted.alignment, weighted.selection
    weight, catalog = weighted.weight, weighted.catalog
    ends, groups = growth_groups(selection)
    noise, add_noise = noise_adder(alignment, selection.rows, weight, catalog)
    by_rank = sum_groups(alignment, selection.ranked, groups, weight, catalog, add_noise)
    selected = by_rank.combined((ends <= selection.n).astype(float))
    return Sums(AverageSums.of(weighted, selected, noise), RankedSums(ends, by_rank))


def fit(
    sums: AverageSums,
    recipe: Recipe,
    bootstrap: BlockBootstrap | None = None,
    helium_widening: float | None = None,
) -> FittedAverage:
    """Fit the average of some sums, which may come from many tiles, and give all its notices.

    An average that is given a ``helium_widening`` is one of the many parts of a field.
    """
    recipe, is_part = with_windows_for(sums.sampling, recipe), helium_widening is not None
    given = FitInput(sums, recipe, bootstrap, helium_widening or 0.0, is_one_of_many=is_part)
    found = fit_with(given, recipe.fitting)
    return FittedAverage(
        recipe=recipe,
        sums=sums,
        fit=found,
        notices=(*found.notices, *average_notices(given, found)),
        names=recipe.line_names()._replace(frame=sums.frame or None),
        of_parts=None,
    )


def average_notices(given: FitInput, fit: Fit) -> list[Notice]:
    """Return every notice about an average's weights and windows."""
    recipe, notices = given.recipe, weight_notices(given.sums)
    # The window of an integral is the user's own choice, or else was fitted to the line.
    if fit.hydrogen and recipe.quantity.is_ratio:
        notices += window_notices(given.average, fit.hydrogen, recipe)
    return notices


def weight_notices(sums: AverageSums) -> list[Notice]:
    """Whether a few of the averaged spectra carry most of the weight."""
    share = np.cumsum(sums.heaviest) / sums.totals.weight
    few = int(np.searchsorted(share, 0.5)) + 1
    if few > min(max(5, 0.002 * sums.n_spectra), sums.n_spectra / 5, len(share)):
        return []
    return [FEW_CARRY_THE_WEIGHT(n_heavy=few, n_spectra=sums.n_spectra, share=share[few - 1])]


def window_notices(average: Average, hydrogen: LineFit, recipe: Recipe) -> list[Notice]:
    """Whether the windows suit the line, and the lines have band and baseline around them."""
    notices, offset = width_notices(hydrogen.fwhm_kms, recipe), recipe.helium_offset_kms
    # A baseline that is fitted together with the lines has its doubt in the error.
    is_covered = recipe.fitting.models_blends
    line_free = average.velocity_kms[channels_in(average, *recipe.windows.baseline)]
    is_one_sided = len(line_free) and line_free[0] * line_free[-1] > 0
    if is_one_sided and recipe.polynomial_order > 1 and not is_covered:
        notices.append(WINDOW_UNSUITED("one_sided"))
    covered = average.coverage[in_windows(average.velocity_kms, [recipe.windows.helium])].mean()
    beyond = np.sum((line_free - offset) * offset > 0) * average.step_kms
    if beyond < hydrogen.fwhm_kms or covered < 0.75:
        kind = HELIUM_NEAR_EDGE if is_covered else BASELINE_EXTRAPOLATED
        notices.append(kind(covered=covered, beyond_kms=beyond))
    return notices


def width_notices(fwhm_kms: float, recipe: Recipe) -> list[Notice]:
    """Whether the windows suit a line of this width."""
    notices = []
    low, high = recipe.windows.hydrogen
    if not 0.6 < (high - low) / fwhm_kms < _WIDEST_WINDOW_FWHM:
        case, window = "wide" if fwhm_kms > high - low else "narrow", show((low, high))
        notices.append(WINDOW_UNSUITED(case, fwhm_kms=fwhm_kms, window=window))
    nearest_kms = min(abs(edge) for window in recipe.windows.baseline for edge in window)
    if nearest_kms < 1.3 * fwhm_kms and not recipe.adapts_to_data:
        notices.append(WINDOW_UNSUITED("in_baseline", fwhm_kms=fwhm_kms))
    return notices
