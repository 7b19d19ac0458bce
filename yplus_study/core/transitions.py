"""Radio recombination lines from the Rydberg formula, and the lines that lie beside each."""

import functools
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from yplus_study.core.errors import YPlusError, require
from yplus_study.core.notices import Notice

C_KMS = 299_792.458
#: Hydrogen is sought within this velocity, which holds all of the Galaxy and the Magellanic Clouds.
LOCAL_KMS = 350.0
#: Hydrogen from ionised gas is usually at least this wide, in km/s. At 4,000 K, it is 13.5 km/s
#: wide from its temperature alone.
NARROWEST_HYDROGEN_KMS = 12.0
#: A band this wide is not tuned to one line.
WIDE_BAND_KMS = 5000.0
_RYDBERG_MHZ = 3.2898419602508e9
#: Masses in atomic mass units: the electron's, and that of each element's commonest atom.
_ELECTRON_MASS = 5.48579909e-4
_MASSES = {"H": 1.00782503207, "He": 4.00260325415, "C": 12.0, "S": 31.9720711744}
ELEMENTS = {"H": "hydrogen", "He": "helium", "C": "carbon", "S": "sulphur"}
_LETTERS = "αβγδεζηθικ"
_SPELLED = ("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa")
_INITIALS = "abgdez"
#: In LTE, the area of a line of each Δn over that of an α line at the same frequency. It is
#: Δn M(Δn) / M(1), with the oscillator strengths M of Menzel (1968), and tends to 1.19 / Δn².
_LTE_STRENGTHS = (1.0, 0.276, 0.127, 0.073, 0.047, 0.033)
#: Lines of a higher order than the second are under 1 % of the α line even in LTE. Beyond the first
#: they are under 2.5 %, and pressure broadening often hides them.
LAST_STRONG_ORDER, MAX_INTERLOPER_ORDER = 6, 10
#: A rest frequency names a hydrogen α line if it is this close, which allows for four digits.
_ROUNDED_KMS = 5.0
#: There are many more of the other lines, so they must match better.
_EXACT_KMS = 0.5
#: An interloper this close to helium overlaps it.
ON_HELIUM_KMS = 30.0
#: The range of the default baseline windows.
_DEFAULT_SPAN_KMS = (-300.0, 200.0)
#: No line has been seen from a level above about 1,000.
_MAX_LEVEL = 5000
#: The other lines to which receivers are most often tuned, in MHz.
_OTHER_LINES_MHZ = {
    "H I": (1420.406,),
    "OH": (1612.231, 1665.402, 1667.359, 1720.530),
    "formaldehyde": (4829.660, 14_488.479),
    "methanol": (6668.519, 12_178.597, 36_169.265, 44_069.41),
    "water": (22_235.080,),
    "ammonia": (23_694.496, 23_722.634, 23_870.129),
    "CS": (48_990.955, 97_980.953, 146_969.029, 244_935.557, 342_882.85),
    "HCN": (88_631.6, 177_261.111, 265_886.434, 354_505.477),
    "HCO+": (89_188.525, 178_375.056, 267_557.626, 356_734.223),
    "HNC": (90_663.568,),
    "N2H+": (93_173.7, 93_176.26),
    "C18O": (109_782.173, 219_560.354, 329_330.553),
    "13CO": (110_201.354, 220_398.684, 330_587.965),
    "CO": (115_271.202, 230_538.0, 345_795.99, 461_040.768, 576_267.931, 691_473.076),
    "[C I]": (492_160.651, 809_341.97),
    "[C II]": (1_900_536.9,),
}
_SAME_LINE_KMS = 5.0


@dataclass(frozen=True, order=True)
class Transition:
    """The recombination line from level ``n + delta_n`` to level ``n``.

    Attributes
    ----------
    n, delta_n : int
        The lower level, and the order: 1 for α, 2 for β, and so on up to 10.
    element : str
        ``H``, ``He``, ``C`` or ``S``.

    Examples
    --------
    >>> line = Transition.named("H109a")
    >>> line.name, round(line.frequency_mhz, 2)
    ('H109α', 5008.92)
    """

    n: int
    delta_n: int = 1
    element: str = "H"

    def __post_init__(self) -> None:
        require(
            isinstance(self.n, Integral)
            and self.n >= 1
            and self.delta_n in range(1, len(_LETTERS) + 1)
            and self.element in _MASSES,
            f"There is no line of {self.element} with n = {self.n} and Δn = {self.delta_n}. The "
            f"elements are {', '.join(_MASSES)}, and Δn runs from 1 to {len(_LETTERS)}.",
        )

    @classmethod
    def named(cls, name: str | int) -> "Transition":
        """Return the line called ``H109α``, ``He109alpha``, ``H137b`` or, for H109α, ``109``."""
        match = re.fullmatch(r"(?i)\s*(he|h|c|s)?\s*(\d{1,6})[\s_]*(\w*)\s*", str(name))
        order = match[3].lower() or "α" if match else ""
        for spellings in (tuple(_LETTERS), _SPELLED, tuple(_INITIALS)):
            if match and order in spellings:
                return cls(int(match[2]), spellings.index(order) + 1, (match[1] or "H").title())
        raise YPlusError(f"{name!r} is not a recombination line. Write H109α, H109a or 109.")

    @property
    def name(self) -> str:
        """The usual name, such as ``H109α``."""
        return f"{self.element}{self.n}{_LETTERS[self.delta_n - 1]}"

    @property
    def frequency_mhz(self) -> float:
        """``ν = R c (1 − m_e / M) [1 / n² − 1 / (n + Δn)²]``, where M is the atom's mass."""
        levels = 1 / self.n**2 - 1 / (self.n + self.delta_n) ** 2
        return _RYDBERG_MHZ * (1 - _ELECTRON_MASS / _MASSES[self.element]) * levels

    @property
    def lte_strength(self) -> float:
        """The area in LTE, over that of the same element's α line at the same frequency."""
        known = self.delta_n <= len(_LTE_STRENGTHS)
        return _LTE_STRENGTHS[self.delta_n - 1] if known else 1.19 / self.delta_n**2

    def offset_kms(self, other: "Transition") -> float:
        """Return the radio velocity at which another line appears, in this line's frame."""
        return C_KMS * (1 - other.frequency_mhz / self.frequency_mhz)

    def interlopers(self, low_kms: float = -340.0, high_kms: float = 360.0) -> list["Transition"]:
        """Return the other hydrogen lines between two velocities, in order of velocity.

        The default range holds those whose hydrogen or helium reaches the default windows.
        """
        band = (self.frequency_mhz * (1 - edge / C_KMS) for edge in (high_kms, low_kms))
        found = transitions_between(*band, orders=range(1, MAX_INTERLOPER_ORDER + 1))
        return [line for line in reversed(found) if line != self]

    @property
    def helium_verdict(self) -> str:
        """``blended`` if another line overlaps helium, and ``clean`` if none is in the fit's span.

        Between the two, the line is ``modelled``: its y+ is right only with its interlopers. The
        faint ones do not count for that, since a θ line lies beside every α line.
        """
        helium = self.offset_kms(Transition(self.n, self.delta_n, "He"))
        if self.interlopers(helium - ON_HELIUM_KMS, helium + ON_HELIUM_KMS):
            return "blended"
        orders = [line.delta_n for line in self.interlopers(*_DEFAULT_SPAN_KMS)]
        return "modelled" if any(order <= LAST_STRONG_ORDER for order in orders) else "clean"


def transitions_between(
    low_mhz: float, high_mhz: float, *, orders: Iterable[int] = (1,), element: str = "H"
) -> list[Transition]:
    """Return the lines of one element in a band, by rising frequency."""
    found = []
    for delta_n in orders:
        # ν ≈ 2 R c Δn / (n + Δn / 2)³, which is low by less than Δn levels.
        first, last = (
            (2 * _RYDBERG_MHZ * delta_n / max(edge, 1e-9)) ** (1 / 3) - delta_n / 2
            for edge in (high_mhz, low_mhz)
        )
        levels = range(max(1, int(first) - 2), min(math.ceil(last) + delta_n + 2, _MAX_LEVEL))
        found += [Transition(n, delta_n, element) for n in levels]
    inside = (line for line in found if low_mhz <= line.frequency_mhz <= high_mhz)
    return sorted(inside, key=lambda line: line.frequency_mhz)


@functools.lru_cache(maxsize=4096)
def identify(rest_hz: float) -> Transition | None:
    """Return the hydrogen line that a rest frequency names, or None if it is nominal or no RRL.

    The frequency of a helium or carbon α line names the hydrogen line beside it. A β or γ line is
    not named if a stronger line is so near that the spectra may have been aligned on that.
    """
    if not 2e7 < rest_hz < 1e12:
        return None
    searches = ("H", (1,), _ROUNDED_KMS), ("He", (1,), _EXACT_KMS), ("C", (1,), _EXACT_KMS)
    for element, orders, tolerance in (*searches, ("H", (2, 3), _EXACT_KMS)):
        low, high = (rest_hz / 1e6 * (1 + side * tolerance / C_KMS) for side in (-1, 1))
        for found in transitions_between(low, high, orders=orders, element=element):
            line = Transition(found.n, found.delta_n)
            if all(other.delta_n >= line.delta_n for other in line.interlopers(-700, 700)):
                return line
    return None


def other_line_at(rest_hz: float) -> str:
    """Name the well-known line, other than a recombination line, that has this rest frequency."""
    for name, frequencies in _OTHER_LINES_MHZ.items():
        if (
            C_KMS * min(abs(rest_hz / 1e6 / frequency - 1) for frequency in frequencies)
            < _SAME_LINE_KMS
        ):
            return name
    return ""


def hydrogen_near(frequency_hz: float, reach_kms: float, *orders: int) -> Transition | None:
    """Return the strongest hydrogen line of some orders within a velocity of a frequency."""
    low, high = (frequency_hz / 1e6 * (1 + side * reach_kms / C_KMS) for side in (-1, 1))
    found = transitions_between(low, high, orders=orders) if 2e7 < frequency_hz < 1e12 else []
    return min(found, key=lambda line: line.delta_n, default=None)


def higher_order_at(frequency_hz: float) -> Transition | None:
    """Return the β or γ line that a line at this frequency may be, unless an α line is as near."""
    line = hydrogen_near(frequency_hz, LOCAL_KMS / 3, 1, 2, 3)
    line = line or hydrogen_near(frequency_hz, LOCAL_KMS, 1, 2, 3)
    return line if line and line.delta_n > 1 else None


def stack_frequency_mhz(shares: Mapping[Transition, float]) -> float:
    """Return the frequency at which one line has the continuum over line ratio of a stack.

    That ratio goes as ν^−1.1, so this is ``(Σ share ν^−1.1 / Σ share)^(−1 / 1.1)``.
    """
    total = sum(share * line.frequency_mhz**-1.1 for line, share in shares.items())
    return float((total / sum(shares.values())) ** (-1 / 1.1)) if total else 0.0


def chosen_transitions(key: str, value: Any) -> tuple[str, ...]:
    """Check a list of lines, in which a minus sign marks those to leave out."""
    names = []
    for item in [value] if isinstance(value, str) or not isinstance(value, Iterable) else value:
        text = item.name if isinstance(item, Transition) else str(item).strip()
        try:
            line = Transition.named(text.removeprefix("-"))
        except YPlusError as error:
            raise YPlusError(f"{key}: {error}") from None
        names.append(f"-{line.name}" if text.startswith("-") else line.name)
    require(names, f"{key} is empty. Leave it out to use every transition.")
    return tuple(names)


@dataclass(frozen=True)
class InterloperFit:
    """A line of another transition: its offset from hydrogen, and its area over hydrogen's."""

    name: str
    offset_kms: float
    ratio: float
    ratio_err: float


@dataclass(frozen=True)
class TransitionFit:
    """What one transition gives alone. A value that could not be measured is NaN.

    Attributes
    ----------
    y_plus, y_plus_err_total : float
        The fitted y+, whether or not helium is detected, and its total error.
    peak, integral, continuum : float
        Hydrogen's peak, the area of all its components over 1.064, and the source's continuum.
        For one Gaussian, ``integral`` is its peak times its FWHM.
    integral_err, continuum_err : float
        The errors of those two.
    noise : float
        The rms of the transition's average, in a channel of 1 km/s.
    misfit : float
        The residuals over the noise, on the scale of a line.
    dropped : Notice or None
        Why the transition is not used. It is None if it is used.
    doubt : str
        The code of the notice that would withhold its y+, if there is one.
    share : float
        Its share of the hydrogen in spectra that were stacked over the transitions, and else NaN.
    """

    line: Transition
    y_plus: float = math.nan
    y_plus_err_total: float = math.nan
    peak: float = math.nan
    integral: float = math.nan
    integral_err: float = math.nan
    continuum: float = math.nan
    continuum_err: float = 0.0
    noise: float = math.nan
    misfit: float = math.nan
    interlopers: tuple[InterloperFit, ...] = ()
    dropped: Notice | None = None
    share: float = math.nan
    doubt: str = ""
