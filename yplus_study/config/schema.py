"""Every config key and its type. ``docs/configuration.md`` says what each one does.

The defaults that a user is likely to change stand in ``conf/``, where they are easy to find.
"""

from dataclasses import dataclass
from dataclasses import field as default
from typing import Any

from omegaconf import MISSING


@dataclass
class DataConfig:
    name: str = "file"
    path: Any = None
    hdu: Any = None
    source: str | None = None
    columns: list[str] | None = None
    spectral_unit: str | None = None
    rest_frequency: str | None = None
    unit: str | None = None
    header: dict[str, Any] = default(default_factory=dict)
    shape: list[int] | None = None
    y_plus: float | None = None
    y_plus_diffuse: float | None = None


@dataclass
class FieldConfig:
    name: str = "all"
    frame: str = "galactic"
    centre: list[float] | None = None
    size_arcmin: list[float] | None = None
    radius_arcmin: float | None = None
    path: str | None = None
    gas: str = "all"
    hii_regions: str | None = None
    hii_classes: list[str] | None = None


@dataclass
class LineQuantities:
    """Where each quantity of a decomposition is: a column's name, or a map's path."""

    peak: str | None = None
    centre: str | None = None
    fwhm: str | None = None
    sigma: str | None = None
    rms: str | None = None
    n_components: str | None = None


@dataclass
class CatalogColumns(LineQuantities):
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None


@dataclass
class CatalogConfig:
    name: str = "fit"
    search_kms: list[float] | None = None
    max_components: int | None = 1
    min_snr: float = 5.0
    max_fwhm_kms: float = 80.0
    min_peak_ratio: float = 0.1
    max_companion_ratio: float = 0.4
    path: str | None = None
    columns: CatalogColumns = default(default_factory=CatalogColumns)
    match: str = "auto"
    frame: str | None = None
    first_pixel: int = 0
    maps: LineQuantities = default(default_factory=LineQuantities)
    velocity_unit: str | None = None


@dataclass
class LinesConfig:
    helium_offset_kms: float = MISSING
    carbon_offset_kms: float | None = MISSING
    helium_width_ratio: float = MISSING


@dataclass
class WindowsConfig:
    hydrogen: list[float] = MISSING
    helium: list[float] = MISSING


@dataclass
class BaselineConfig:
    order: int = MISSING
    windows: list[Any] = MISSING


@dataclass
class WeightingConfig:
    name: str = MISSING


@dataclass
class SelectionConfig:
    name: str = MISSING
    criterion: str = "measured"
    buffer: int = 100


@dataclass
class MethodConfig:
    name: str = MISSING
    error: str = "propagated"
    bootstrap_draws: int = 200
    bootstrap_block_pixels: int | None = None


@dataclass
class InjectionConfig:
    trials: int = 0
    y_plus: float = 0.06


@dataclass
class TrackingConfig:
    name: str = "local"
    uri: str | None = None
    experiment: str = "yplus"


@dataclass
class ReportConfig:
    figures: bool = True


@dataclass
class CommonConfig:
    """What every command that writes a run folder takes."""

    tracking: TrackingConfig = default(default_factory=TrackingConfig)
    report: ReportConfig = default(default_factory=ReportConfig)
    seed: int = 0
    threads: int | None = None


@dataclass
class RunConfig(CommonConfig):
    data: DataConfig = default(default_factory=DataConfig)
    field: FieldConfig = default(default_factory=FieldConfig)
    catalog: CatalogConfig = default(default_factory=CatalogConfig)
    lines: LinesConfig = default(default_factory=LinesConfig)
    windows: WindowsConfig = default(default_factory=WindowsConfig)
    baseline: BaselineConfig = default(default_factory=BaselineConfig)
    weighting: WeightingConfig = default(default_factory=WeightingConfig)
    selection: SelectionConfig = default(default_factory=SelectionConfig)
    method: MethodConfig = default(default_factory=MethodConfig)
    injection: InjectionConfig = default(default_factory=InjectionConfig)
    cache_dir: str | None = None


@dataclass
class BinsConfig:
    bins: str = "adaptive"
    target_error: float = 0.01
    path: str | None = None
    centre: list[float] | None = None
    frame: str = "galactic"
    edges: list[float] | None = None
    n_bins: int = 6


@dataclass
class MapConfig(RunConfig):
    map: BinsConfig = default(default_factory=BinsConfig)


@dataclass
class HalfNormalConfig:
    cases: list[str] = MISSING
    ratios: list[float] = MISSING
    width: float = MISSING
    step: float = MISSING
    n_spectra: int = MISSING
    noise_scatter: float = MISSING


@dataclass
class PowerLawConfig:
    form: str = MISSING
    n_spectra: int = MISSING
    alphas: list[float] = MISSING
    ratios: list[float] = MISSING
    alpha_for_ratios: float = MISSING


@dataclass
class SimulateConfig(CommonConfig):
    trials: int = MISSING
    half_normal: HalfNormalConfig = default(default_factory=HalfNormalConfig)
    power_law: PowerLawConfig = default(default_factory=PowerLawConfig)
