"""Spectral and intensity units as writers spell them, and the velocity axis that follows."""

import re
from dataclasses import dataclass

import numpy as np

from yplus_study.config.schema import DataConfig
from yplus_study.core.arrays import FloatArray
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.spectra import MAX_CHANNEL_KMS

C_KMS = 299_792.458
#: km/s or Hz per unit. Case is ignored: no spectral axis is in mHz or Mm/s.
_VELOCITY = {"km/s": 1.0, "m/s": 1e-3, "cm/s": 1e-5}
_FREQUENCY = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_INTENSITY = {"k": ("K", 1.0), "mk": ("K", 1e-3), "jy": ("Jy", 1.0), "mjy": ("Jy", 1e-3)}


def _canonical(unit: str) -> str:
    text = re.sub(r"[\s.*^{}()\[\]_]", "", unit.lower().replace("−", "-").replace("⁻¹", "-1"))
    text = re.sub(r"met(er|re)s?", "m", text.replace("kilo", "k").replace("hertz", "hz"))
    return re.sub(r"^(k?m|cm)(/sec(ond)?|s-1|ps|s)$", r"\1/s", text)


def is_spectral_unit(unit: str) -> bool:
    return _canonical(unit) in _VELOCITY or is_frequency_unit(unit)


def is_frequency_unit(unit: str) -> bool:
    return _canonical(unit) in _FREQUENCY


def kms_per(unit: str, what: str, key: str) -> float:
    """km/s per velocity unit."""
    require(
        _canonical(unit) in _VELOCITY,
        f"{what} is in {unit!r}, which is not a velocity unit. Set {key} to km/s or m/s.",
    )
    return _VELOCITY[_canonical(unit)]


def intensity_factor(unit: str, target: str) -> float | None:
    """What turns one intensity unit into another. None if they measure different things."""

    def parse(text: str) -> tuple[str, float]:
        per_beam = "/beam" * ("beam" in text.lower())
        # K (Tb), K(Tmb) and Ta* are all kelvin.
        name = re.sub(r"\(.*\)|beam(-1)?|[\s/.]", "", text.lower())
        name = "k" if re.fullmatch(r"t(a\*?|mb|b|r\*?)|kelvin", name) else name
        base, factor = _INTENSITY.get(name, (name, 1.0))
        return base + per_beam, factor

    (base, factor), (target_base, target_factor) = parse(unit), parse(target)
    return factor / target_factor if base == target_base else None


def rest_frequency_hz(setting: str) -> float:
    """``data.rest_frequency``: a number in Hz, or a number and a unit."""
    match = re.fullmatch(r"\s*([\d.]+(?:[eE][+-]?\d+)?)\s*([a-zA-Z]*)\s*", setting)
    try:
        assert match
        value = float(match[1]) * _FREQUENCY[match[2].lower() or "hz"]
    except (AssertionError, KeyError, ValueError):
        value = 0.0
    require(
        1e6 <= value < 1e16,
        f"data.rest_frequency is {setting!r}; give a frequency such as 5.93154GHz, or one in Hz.",
    )
    return value


@dataclass(frozen=True)
class SpectralAxis:
    """Linear axes as a file gives them: one for all its spectra, or one each.

    ``unit`` is empty, and ``rest_hz`` is 0, where the file does not say.
    """

    first: FloatArray
    step: FloatArray
    n_channels: int
    is_frequency: bool
    unit: str
    rest_hz: FloatArray | float = 0.0

    def in_kms(
        self, name: str, data: DataConfig, notes: list[str], assumed_velocity_unit: str = "m/s"
    ) -> tuple[FloatArray, FloatArray]:
        """First channel and step as velocities: radio velocities, if the axis is frequency."""
        unit = data.spectral_unit or self.unit
        if not unit:
            unit = "Hz" if self.is_frequency else assumed_velocity_unit
            notes.append(f"The spectral axis has no unit; {unit} was assumed (data.spectral_unit).")
        if self.is_frequency:
            require(
                is_frequency_unit(unit),
                f"{name}: the frequency axis is in {unit!r}. Set data.spectral_unit to Hz, MHz "
                "or GHz.",
            )
            rest = rest_frequency_hz(data.rest_frequency) if data.rest_frequency else self.rest_hz
            require(
                np.all(np.greater(rest, 0)),
                f"{name} has a frequency axis and no rest frequency. Set data.rest_frequency, "
                "such as data.rest_frequency=5.93154GHz.",
            )
            scale = C_KMS * _FREQUENCY[_canonical(unit)] / rest
            first, step = C_KMS - scale * self.first, -scale * self.step
        else:
            scale = kms_per(unit, f"{name}: the velocity axis", "data.spectral_unit")
            first, step = scale * self.first, scale * self.step
        self._refuse_absurd(name, unit, first, step, trusted=data.spectral_unit is not None)
        return first, step

    def _refuse_absurd(
        self, name: str, unit: str, first: FloatArray, step: FloatArray, trusted: bool
    ) -> None:
        require(
            np.all(np.isfinite(first + step) & (step != 0)),
            f"{name}: the spectral axis has a channel width of 0, or a value that is not a "
            "number. Correct it through data.header.",
        )
        ends = np.concatenate([first, first + (self.n_channels - 1) * step])
        finest, coarsest = np.abs(step).min(), np.abs(step).max()
        absurd = np.abs(ends).max() > (0.99 if trusted else 0.5) * C_KMS or finest < 1e-6
        if not trusted:
            # Bands like these come from km/s taken as m/s, and the reverse.
            narrow = finest < (0.001 if self.unit else 0.005) or finest * self.n_channels < 1
            absurd |= narrow or coarsest > MAX_CHANNEL_KMS
        if absurd:
            remedy = "data.spectral_unit" + " or data.rest_frequency" * self.is_frequency
            raise YPlusError(
                f"{name}: read in {unit}, the band is {ends.min():.6g} to {ends.max():.6g} km/s in "
                f"channels of {finest:.3g} km/s, which is not plausible. Set {remedy}."
            )
