"""Spectral and intensity units as writers spell them, and the velocity axis that follows."""

import re
from dataclasses import dataclass, replace

import numpy as np

from yplus_study.core.arrays import FloatArray
from yplus_study.core.doppler import redshift_of, velocity_of
from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notice_kinds import REST_ASSUMED, SPECTRAL_UNIT_ASSUMED
from yplus_study.core.notices import Notice
from yplus_study.core.spectra import MAX_CHANNEL_KMS
from yplus_study.core.transitions import C_KMS, WIDE_BAND_KMS, Transition, transitions_between
from yplus_study.settings.groups import DataSettings

#: km/s or Hz per unit. Case is ignored: no spectral axis is in mHz or Mm/s.
_VELOCITY = {"km/s": 1.0, "m/s": 1e-3, "cm/s": 1e-5}
_FREQUENCY = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
#: Here case counts. A capital M is mega, so in ``MJY`` it cannot be told from milli.
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "k": 1e3, "M": 1e6}
#: Wider channels than this do not resolve helium.
_MAX_RRL_CHANNEL_KMS = 30.0
_SHORT_BAND_KMS = 60.0
#: No line has been seen from further away. A frequency in a wrong unit implies 999 or more.
_HIGHEST_REDSHIFT = 20.0
_COUNTS = re.compile(r"(?i)\W*(raw[\s_]*)?(c(ou)?nts?|cts?|adus?|dn)(\W.*)?")
_LOGARITHM = re.compile(r"(?i)(^|[\W_])(db(m|w|k|fs)?|decibels?|log(10)?)($|[\W_])")
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "micron": 1e-6, "nm": 1e-9}
_METRES |= dict.fromkeys(("angstrom", "aa", "a", "å"), 1e-10)
_DEGREES = {
    r"(decimal)?deg(rees?)?|d|°": 1.0,
    r"a(rc)?min(ute)?s?|['′\u2019]": 1 / 60,
    r"a(rc)?sec(ond)?s?|''|[\"″”]": 1 / 3600,
    r"mas": 1 / 3.6e6,
    r"rad(ians?)?": 180 / np.pi,
    r"h(rs?|ours?|ourangle)?": 15.0,
}
#: What a flux density may be counted per, and the words for it.
_PER = {"beam": "beam|bm", "sr": "sr|ster(adian)?", "pixel": "pix(el)?", "arcsec2": r"arcsec\W*2"}
#: Antenna temperature, the same corrected for the atmosphere or for more, and true brightness.
_SCALES = {r"ta\*|tastar": "Ta*", "ta'": "Ta'", "ta(nt)?": "Ta", r"tr\*": "Tr*", "tm?b|tr": "Tmb"}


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


def metres_per(unit: str) -> float | None:
    """Return the size of a unit of wavelength, or None if it is not one."""
    return _METRES.get(re.sub("[µμ]", "u", _canonical(unit)).removesuffix("s"))


def degrees_per(unit: str, what: str, usual: float) -> float:
    """Return the size of a unit of angle, which is the ``usual`` one if there is none."""
    # A heading may give an equinox or a frame where others give a unit.
    text = re.sub(r"[jb]?\d{4}(\.0)?|icrs|fk[45]|[\s.,-]", "", unit.lower())
    known = [size for words, size in _DEGREES.items() if re.fullmatch(words, text)]
    require(known or not text, f"{what} is in {unit!r}. Give it in arcsec, arcmin or deg.")
    return known[0] if known else usual


def scale_in(*texts: str) -> str:
    """Return the temperature scale that the first of some units or keywords names, if any does."""
    words = [x for text in texts for x in re.findall(r"[a-z*']+", re.sub("[_^]", "", text.lower()))]
    return next((_SCALES[key] for x in words for key in _SCALES if re.fullmatch(key, x)), "")


def intensity_factor(unit: str, target: str) -> float | None:
    """What turns one intensity unit into another. None if they measure different things."""

    def parse(text: str) -> tuple[str, float]:
        # K (Tb), K(Tmb) and Ta* are all kelvin.
        words = "|".join(_PER.values())
        name = re.sub(rf"(?i)\(.*\)|({words})(\^?-1)?|[\s/._]", "", text)
        name = "K" if re.fullmatch(r"(?i)t(a[*']?|mb|b|r\*?)|kelvin", name) else name
        per = "".join(f"/{key}" for key, words in _PER.items() if re.search(words, text.lower()))
        # No one counts mJy per steradian.
        name = "MJy" if (name, per) == ("MJY", "/sr") else name
        match = re.fullmatch(r"(.?)([Kk]|[Jj][Yy])", name)
        if match is None or match[1] not in _PREFIXES or name == "MJY":
            return name.upper() + per, 1.0
        return match[2].upper() + per, _PREFIXES[match[1]]

    (base, factor), (target_base, target_factor) = parse(unit), parse(target)
    return factor / target_factor if base == target_base else None


def refuse_counts(unit: str, name: str) -> None:
    """Refuse raw data, in which the gain of the bandpass would weigh helium against hydrogen.

    A logarithm does so too.
    """
    require(
        not _LOGARITHM.search(unit),
        f"{name}: the intensities are logarithms ({unit}), which flatten a bright line. Convert "
        "them to linear power. If only the label is wrong, set data.unit.",
    )
    require(
        not _COUNTS.fullmatch(unit),
        f"{name}: the intensities are uncalibrated counts ({unit}). Calibrate them first, for "
        "example with dysh, GBTIDL or CASA. If only the label is wrong, set data.unit.",
    )


def hz_per(unit: str) -> float:
    """Return the size of a frequency unit in Hz."""
    return _FREQUENCY[_canonical(unit)]


def rest_frequency_hz(setting: str) -> float:
    """``data.rest_frequency``: a number in Hz, or a frequency or a wavelength with its unit."""
    match = re.fullmatch(r"\s*([\d.]+(?:[eE][+-]?\d+)?)\s*([^\W\d]*)\s*", setting)
    try:
        assert match
        number, metres = float(match[1]), metres_per(match[2])
        value = 1e3 * C_KMS / (number * metres) if metres else number * hz_per(match[2] or "Hz")
    except (AssertionError, KeyError, ValueError, ZeroDivisionError):
        value = 0.0
    require(
        1e6 <= value < 1e16,
        f"data.rest_frequency is {setting!r}; give a frequency such as 5.93154GHz, or one in Hz.",
    )
    return value


@dataclass(frozen=True)
class SpectralAxis:
    """Linear axes as a file gives them: one for all its spectra, or one each.

    ``unit`` is empty, and ``rest_hz`` is 0, where the file does not say. Velocities of no stated
    ``convention`` are taken as radio ones where their frequencies are needed. An axis of
    wavelengths names its ``medium``, which is ``air`` or ``vacuum``, and gives optical velocities.
    """

    first: FloatArray
    step: FloatArray
    n_channels: int
    is_frequency: bool
    unit: str
    rest_hz: FloatArray | float = 0.0
    convention: str = ""
    medium: str = ""

    def in_kms(
        self,
        name: str,
        data: DataSettings,
        notices: list[Notice],
        assumed_velocity_unit: str = "m/s",
    ) -> tuple[FloatArray, FloatArray]:
        """First channel and step as velocities: radio velocities, if the axis is frequency."""
        unit = data.spectral_unit or self.unit
        if not unit:
            unit = "Hz" if self.is_frequency else "m" if self.medium else assumed_velocity_unit
            notices.append(
                SPECTRAL_UNIT_ASSUMED(name="The spectral axis", unit=unit, key="data.spectral_unit")
            )
        if self.is_frequency:
            require(
                is_frequency_unit(unit),
                f"{name}: the frequency axis is in {unit!r}. Set data.spectral_unit to Hz, MHz "
                "or GHz.",
            )
            rest = self.rest_in_hz(data)
            if not np.all(np.greater(rest, 0)):
                near = self._alpha_lines(data)[:1]
                hint = (
                    f"{near[0].frequency_mhz:.4f}MHz for {near[0].name}" if near else "5.93154GHz"
                )
                raise YPlusError(
                    f"{name} has a frequency axis and no rest frequency. Set data.rest_frequency, "
                    f"such as data.rest_frequency={hint}."
                )
            if not (data.rest_frequency or np.any(self.rest_hz)):
                notices.append(REST_ASSUMED())
            scale = C_KMS * hz_per(unit) / rest
            first, step = C_KMS - scale * self.first, -scale * self.step
        elif self.medium:
            first, step = self._from_wavelengths(name, unit, data)
        else:
            scale = kms_per(unit, f"{name}: the velocity axis", "data.spectral_unit")
            first, step = scale * self.first, scale * self.step
        if not self._is_wide_band(data):
            self._refuse_absurd(name, unit, first, step, trusted=data.spectral_unit is not None)
        return first, step

    def _from_wavelengths(
        self, name: str, unit: str, data: DataSettings
    ) -> tuple[FloatArray, FloatArray]:
        metres, rest_hz = metres_per(unit) or 0.0, self.rest_in_hz(data)
        require(metres, f"{name}: the wavelengths are in {unit!r}. Set data.spectral_unit.")
        require(
            np.all(np.greater(rest_hz, 0)),
            f"{name} has wavelengths and no rest wavelength. Give that in vacuum, as in "
            "data.rest_frequency=6564.61Angstrom.",
        )
        ends = metres * np.array([self.first, self.first + (self.n_channels - 1) * self.step])
        if self.medium == "air":
            # The refractive index of standard air, after Edlén (1953), as wcslib has it.
            wavenumber2 = (1e-6 / ends) ** 2
            ends *= 1 + 1e-6 * (64.328 + 29498.1 / (146 - wavenumber2) + 255.4 / (41 - wavenumber2))
        first, last = ends * rest_hz / 1e3 - C_KMS
        return first, (last - first) / (self.n_channels - 1)

    def frequencies_hz(self, data: DataSettings) -> FloatArray | None:
        """The frequencies of the first axis, or None for velocities with no rest frequency."""
        channel = np.arange(self.n_channels)
        if self.is_frequency:
            scale = hz_per(data.spectral_unit or self.unit or "Hz")
            return np.asarray(scale * (self.first[0] + self.step[0] * channel))
        if not (rest := np.ravel(self.rest_in_hz(data))[0]) > 0:
            return None
        first, step = self.in_kms("", data, [])
        redshift = redshift_of(first[0] + step[0] * channel, self.convention or "radio")
        return float(rest) / (1 + redshift)

    def channels_at(self, frequency_hz: FloatArray, data: DataSettings) -> FloatArray | None:
        """Where some frequencies lie on each axis, as (axis, frequency), if that is known."""
        if self.is_frequency:
            values = frequency_hz / hz_per(data.spectral_unit or self.unit or "Hz")
            first, step = self.first, self.step
        elif np.all((rest := np.reshape(self.rest_in_hz(data), (-1, 1))) > 0):
            values = velocity_of(rest / frequency_hz - 1, self.convention or "radio")
            first, step = self.in_kms("", data, [])
        else:
            return None
        return (values - first[:, None]) / step[:, None]

    def from_offsets(self, velocity_ms: FloatArray | float, data: DataSettings) -> "SpectralAxis":
        """Return the axis in true frequencies, if it counts from the line as CLASS's exports do.

        There, zero is the frequency of the line at the source's velocity, ``velocity_ms``.
        """
        unit = data.spectral_unit or self.unit or "Hz"
        if not (self.is_frequency and is_frequency_unit(unit)):
            return self
        zero = self.rest_hz * (1 - velocity_ms / (1e3 * C_KMS)) / hz_per(unit)
        ends = self.first, self.first + (self.n_channels - 1) * self.step
        # True frequencies in a mistaken unit are small too, but they do not lie around zero.
        around_zero = np.minimum(*np.abs(ends)) <= self.n_channels * np.abs(self.step)
        if not np.all(around_zero & (np.maximum(*np.abs(ends)) < zero / 2)):
            return self
        return replace(self, first=self.first + zero, unit=unit)

    def rest_in_hz(self, data: DataSettings) -> FloatArray | float:
        """The rest frequency: the user's, the file's, or that of an α line amid a wide band."""
        if data.rest_frequency:
            return rest_frequency_hz(data.rest_frequency)
        if not np.any(self.rest_hz) and self._is_wide_band(data):
            lines = self._alpha_lines(data)
            return 1e6 * lines[len(lines) // 2].frequency_mhz
        return self.rest_hz

    def _band_mhz(self, data: DataSettings) -> tuple[float, float]:
        unit = data.spectral_unit or self.unit or "Hz"
        if not (self.is_frequency and is_frequency_unit(unit)):
            return 0.0, 0.0
        ends = np.array([self.first, self.first + (self.n_channels - 1) * self.step])
        return float(ends.min()) * hz_per(unit) / 1e6, float(ends.max()) * hz_per(unit) / 1e6

    def _alpha_lines(self, data: DataSettings) -> list[Transition]:
        low, high = self._band_mhz(data)
        return transitions_between(low, high) if 20 < low < high < 1e6 else []

    def _is_wide_band(self, data: DataSettings) -> bool:
        """Whether the band resolves recombination lines, and is far wider than one line needs."""
        low, high = self._band_mhz(data)
        if not (lines := self._alpha_lines(data)):
            return False
        width_kms = C_KMS * (high - low) / high
        stated = np.asarray(
            rest_frequency_hz(data.rest_frequency) if data.rest_frequency else self.rest_hz
        )
        near = np.all((stated == 0) | (np.abs(stated / (5e5 * (low + high)) - 1) < 0.9))
        resolved = width_kms / self.n_channels < _MAX_RRL_CHANNEL_KMS
        return bool(near and resolved and (len(lines) > 1 or width_kms > WIDE_BAND_KMS))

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
        # An axis that says what it is may reach the redshift of any galaxy.
        convention = "radio" if self.is_frequency else self.convention
        limit = highest = (0.99 if trusted else 0.5) * C_KMS
        if convention and (self.unit or trusted):
            highest = max(limit, float(velocity_of(np.array(_HIGHEST_REDSHIFT), convention)))
        absurd = ends.min() < -limit or ends.max() > highest or finest < 1e-6
        if not trusted:
            # Bands like these come from km/s taken as m/s, and the reverse.
            narrow = finest < (0.001 if self.unit else 0.005) or finest * self.n_channels < 1
            # A bare column of a few GHz or MHz would pass for a short band of velocities.
            narrow |= not self.unit and ends.min() > 0 and np.ptp(ends) < _SHORT_BAND_KMS
            absurd |= narrow or coarsest > MAX_CHANNEL_KMS
        if absurd:
            remedy = "data.spectral_unit" + (" or data.rest_frequency" if self.is_frequency else "")
            raise YPlusError(
                f"{name}: read in {unit}, the band is {ends.min():.6g} to {ends.max():.6g} km/s in "
                f"channels of {finest:.3g} km/s, which is not plausible. Set {remedy}."
            )
