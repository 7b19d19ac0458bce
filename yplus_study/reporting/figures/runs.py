"""The figures of one measurement, besides that of its average."""

import hashlib
import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch

from yplus_study.core.catalog import area_shares
from yplus_study.core.parallel import side_by_side
from yplus_study.io.files import replacing
from yplus_study.measurement.distribution import PeakDistribution
from yplus_study.reporting.figures.average import AveragePlotData, average_size, draw_average
from yplus_study.reporting.figures.sky import sky_axes
from yplus_study.reporting.figures.style import (
    COLUMN_INCHES,
    FORMATS,
    GREY,
    PALE,
    colour,
    figure,
    for_paper,
    ink,
    legend_below,
    literal,
    named,
    plain_log,
    showing,
    styled,
    with_unit,
)
from yplus_study.reporting.words import describe_choices
from yplus_study.settings.recipe import Recipe
from yplus_study.store.run_folder import AVERAGE, CATALOG, SNR_CURVE

if TYPE_CHECKING:
    from yplus_study.analysis.simulations.injection import Recovery

_CUT = "#9A9A9A"
_PREDICTED = "predicted, if no noise were shared"
_MEASURED = "measured, with one Gaussian"
_WEIGHT_LABEL = "Relative pull: weight × area of {bare_main}"
#: The files of the latest figures, by a checksum of what they were drawn from.
_drawn: dict[bytes, list[bytes]] = {}
_MOST_KEPT = 48
_OF_WEIGHTS = "x", "y", "used", "weight", "peak", "fwhm", "on_cloud"


def save_run_figures(
    folder: Path,
    summary: Mapping[str, Any],
    files: Mapping[str, Any],
    recipe: Recipe,
    wcs: WCS | None,
    distribution: PeakDistribution | None,
    recovery: "Recovery | None",
) -> None:
    """Save every figure of a run."""
    shown, catalog = AveragePlotData.of(files[AVERAGE], summary, recipe), files[CATALOG]
    label = literal(summary["input"])
    title = f"{label}: {describe_choices(summary)}"
    growth = partial(draw_snr_curve, summary=summary)
    weights = {key: np.array(catalog[key]) for key in _OF_WEIGHTS}
    figures: dict[str, tuple[Any, ...]] = {
        "average": (save_average, shown, summary["input"]),
        "weights": (_save_weights, weights, wcs, title),
        "snr_curve": (_save_panel, title, growth, files[SNR_CURVE]),
    }
    if distribution:
        figures["intensities"] = _save_intensities, distribution, summary["unit"], label
    if len(summary["transitions"]) > 1:
        figures["transitions"] = _save_panel, label, draw_transitions, summary
    save_each(folder, figures, summary)
    if recovery:
        title = (
            named("Synthetic lines of {ratio}")
            + f" = {recovery.injected:g} in the noise of\n{label}"
        )
        with showing({**summary, "synthetic": "injected lines"}):
            _save_panel(folder / "injection", title, _draw_injection, recovery)


def save_each(
    folder: Path, figures: Mapping[str, tuple[Any, ...]], summary: Mapping[str, Any]
) -> None:
    """Save figures, each given as a function of its stem and that function's other arguments.

    One that an earlier run of this process drew from the same arguments is copied.
    """
    look = (
        "paper" if for_paper() else "screen",
        {x: summary.get(x) for x in ("synthetic", "line_names")},
    )
    keys = {name: hashlib.sha256(pickle.dumps((x, look))).digest() for name, x in figures.items()}
    new = [name for name in figures if keys[name] not in _drawn]
    first, others = (
        partial(_save_all, folder, {name: figures[name] for name in names}, *look)
        for names in (new[:1], new[1:])
    )
    # The first figure takes about as long as the others together.
    side_by_side(first, others)
    for name, key in keys.items():
        paths = [folder / f"{name}.{kind}" for kind in FORMATS]
        _drawn[key] = _drawn.pop(key, []) or [path.read_bytes() for path in paths]
        for path, content in zip(paths, _drawn[key] if name not in new else (), strict=False):
            with replacing(path) as scratch:
                scratch.write_bytes(content)
    for key in list(_drawn)[:-_MOST_KEPT]:
        del _drawn[key]


def _save_all(
    folder: Path, figures: Mapping[str, tuple[Any, ...]], style: str, summary: Mapping[str, Any]
) -> None:
    with styled(style, summary):
        for name, (save, *arguments) in figures.items():
            save(folder / name, *arguments)


def save_average(stem: Path, result: AveragePlotData, label: str) -> None:
    """Save the figure of an average and its fit."""
    with figure(stem, average_size(result.recipe)) as canvas:
        draw_average(canvas, result, label)


def _save_panel(stem: Path, title: str, draw: Callable[[Axes, Any], None], content: Any) -> None:
    with figure(stem, (5.5, 3.9)) as canvas:
        draw(canvas.add_subplot(title=title), content)
        legend_below(canvas)


def draw_snr_curve(panel: Axes, growth: Table, summary: Mapping[str, Any]) -> None:
    """Draw how the SNR of hydrogen grows as spectra are added, and the SNR of the final fit."""
    n = summary["n_averaged"]
    panel.plot(growth["n"], growth["predicted"], color=colour(0), label=_PREDICTED)
    panel.plot(growth["n"], growth["measured"], "o", ms=3, color=colour(1), label=_MEASURED)
    if snr := summary["snr"]:
        panel.plot(n, snr, "*", ms=9, color=ink(), label=f"quoted, from the final fit: {snr:,.0f}")
    kept = "cut" if summary["selection"] == "snr_max" else "no cut"
    panel.axvline(n, color=GREY, ls="--", label=f"{kept}: {n:,} spectra")
    panel.set(xlabel="Number of spectra, by falling peak / rms", ylabel=named("SNR of {main}"))
    panel.set(xscale="log" if growth["n"][-1] > 30 else "linear", ylim=(0, None))
    plain_log(panel.xaxis)


def draw_transitions(panel: Axes, summary: Mapping[str, Any]) -> None:
    """Draw y+ of each transition, and that of all together."""
    rows: Sequence[dict[str, Any]] = summary["transitions"]
    values, errors = (
        np.array([row[k] for row in rows], float) for k in ("y_plus", "y_plus_err_total")
    )
    x, used = np.arange(len(rows)), np.array([row["used"] for row in rows], dtype=bool)
    if (whole := summary["y_plus_fitted"]) is not None:
        band = whole + summary["y_plus_err_total"] * np.array([-1, 1])
        panel.axhspan(*band, color=colour(0), alpha=0.25, lw=0, label="all together, 1σ")
    panel.errorbar(x[used], values[used], errors[used], fmt="o", color=ink(), label="used")
    if not used.all():
        # A dropped transition may be far off, and must not set the scale.
        low, high = panel.get_ylim()
        panel.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
        clipped = np.clip(np.nan_to_num(values[~used], nan=low), low, high)
        panel.plot(x[~used], clipped, "x", color=colour(1), label="dropped")
    every = -(-len(rows) // 24)
    names = [row["name"] for row in rows]
    panel.set_xticks(x[::every], names[::every], rotation=90 * (len(rows) > 5))
    panel.set(xlim=(-0.6, len(rows) - 0.4), xlabel="Transition", ylabel=named("{ratio}"))


def draw_weights(panel: Axes, catalog: Table) -> list[Patch]:
    """Draw each spectrum's pull on the average, on the sky or along a list. Return legend keys."""
    x, y, used, weight = (np.asarray(catalog[key]) for key in ("x", "y", "used", "weight"))
    pull = area_shares(weight, np.asarray(catalog["peak"]), np.asarray(catalog["fwhm"]))
    pull, label = pull / (pull[used].max() or 1.0), named(_WEIGHT_LABEL)
    if not y.any():
        panel.plot(x[used], pull[used], "o", ms=4, color=colour(0), label="averaged")
        panel.plot(x[~used], pull[~used], "x", ms=4, color=GREY, label="left out")
        panel.set(xlabel="Spectrum", ylabel=label, ylim=(-0.05, 1.08))
        panel.locator_params(axis="x", integer=True)
        return []
    x, y, low = x - x.min(), y - y.min(), max(pull[used].min(), 1e-4)
    images = np.full((2, y.max() + 1, x.max() + 1), np.nan)
    images[:, y, x] = weight > 0, np.where(used, np.maximum(pull, low), np.nan)
    style: dict[str, Any] = {"origin": "lower", "interpolation": "nearest"}
    panel.imshow(images[0], cmap=ListedColormap([PALE, _CUT]), vmin=0, vmax=1, **style)
    image = panel.imshow(images[1], norm=LogNorm(low, 1) if low < 0.1 else Normalize(0, 1), **style)
    bar = panel.figure.colorbar(image, ax=panel, label=label)
    if low < 0.1:
        plain_log(bar.ax.yaxis)
    keys = [Patch(color=PALE, label="not usable"), Patch(color=_CUT, label="below the cut")]
    if (on_cloud := np.asarray(catalog.columns.get("on_cloud", False))).any():
        images[0] = np.nan
        images[0, y[on_cloud], x[on_cloud]] = 1
        panel.imshow(images[0], cmap=ListedColormap([colour(1)]), **style)
        keys.append(Patch(color=colour(1), label=named("cloud on {second}")))
    return keys


def _save_weights(stem: Path, catalog: Mapping[str, Any], wcs: WCS | None, title: str) -> None:
    x, y = catalog["x"], catalog["y"]
    is_cube, aspect = y.any(), (np.ptp(y) + 1) / (np.ptp(x) + 1)
    size = (7.1, float(np.clip(5.4 * aspect + 1.2, 2.6, 6.5))) if is_cube else (5.5, 3.9)
    if is_cube and for_paper():
        size = COLUMN_INCHES, float(np.clip(2.2 * aspect + 0.8, 1.6, 4.0))
    with figure(stem, size) as canvas:
        panel = sky_axes(canvas, wcs, (x.min(), y.min())) if is_cube else canvas.subplots()
        panel.set_title(title)
        legend_below(canvas, draw_weights(panel, Table(catalog)))


def _save_intensities(stem: Path, fit: PeakDistribution, unit: str, title: str) -> None:
    groups = {"all gas": (np.ones(len(fit.peak), dtype=bool), 0)}
    if fit.in_hii is not None:
        groups = {"H II regions": (fit.in_hii, 1), "diffuse gas": (~fit.in_hii, 0)}
    label = with_unit(named("{Main} peak"), unit)
    with figure(stem, (7.1, 3.6)) as canvas:
        canvas.suptitle(f"{title}: the {len(fit.peak):,} brightest peaks")
        ranked, counts = canvas.subplots(1, 2)
        bins = np.linspace(0.99 * fit.peak[-1], 1.01 * fit.peak[0], 26)
        for name, (members, tint) in groups.items():
            ranked.plot(fit.rank[members], fit.peak[members], ".", ms=4, color=colour(tint))
            numbers = np.histogram(fit.peak[members], bins)[0]
            counts.stairs(numbers, bins, color=colour(tint), label=f"{name} ({members.sum()})")
        half_normal = f"half-normal, $s_T$ = {fit.width:.3g}"
        ranked.plot(fit.rank, fit.half_normal, color=ink(), label=half_normal)
        power_law = f"power law, α = {fit.alpha:.2f}"
        ranked.plot(fit.rank, fit.power_law, "--", color=colour(2), label=power_law)
        ranked.set(xlabel="Rank", ylabel=label, ylim=(0, 1.15 * fit.peak[0]))
        counts.set(xlabel=label, ylabel="Number of spectra", yscale="log", ylim=(0.7, None))
        plain_log(counts.yaxis)
        legend_below(canvas)


def _draw_injection(panel: Axes, recovery: "Recovery") -> None:
    pulls = (recovery.values - recovery.injected) / recovery.errors
    reach = max(4.0, float(np.abs(pulls).max()))
    x = np.linspace(-reach, reach, 201)
    panel.hist(pulls, x[::10].tolist(), density=True, color=colour(0), label=f"{len(pulls)} trials")
    normal = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    panel.plot(x, normal, color=ink(), label="true errors, no bias")
    panel.set(
        xlabel=named("(recovered − injected {bare_ratio}) / error"), ylabel="Probability density"
    )
