"""The record of what the cleaning stage left out."""

from dataclasses import dataclass, field

from yplus_study.core.arrays import IntArray


@dataclass(frozen=True)
class Flags:
    """How many samples of a field were left out, and why. A sample is one channel of one spectrum.

    Attributes
    ----------
    n_samples : int
        The number of samples in the field.
    blank : int
        Those that were blank when they were read: in the input, by its flags, or by the settings
        ``data.exclude_channels`` and ``data.exclude_mhz``.
    excluded : int
        Those that ``cleaning.exclude_kms`` excludes.
    zeros, spikes : int
        Those in runs of exact zeros, and in spikes or dips.
    notes : tuple of str
        What was found, in words.
    longest_gaps : ndarray or None
        For each channel, the longest run of blanks that it lies in, in any spectrum that has an
        rms. It is None if that is not known, as when spikes were left out of all the spectra.
    """

    n_samples: int
    blank: int = 0
    excluded: int = 0
    zeros: int = 0
    spikes: int = 0
    notes: tuple[str, ...] = ()
    longest_gaps: IntArray | None = field(default=None, compare=False, repr=False)

    def summary(self) -> dict[str, int]:
        """Return the counts, as ``result.json`` has them."""
        reasons = "blank", "excluded", "zeros", "spikes"
        return {"total": self.n_samples} | {reason: getattr(self, reason) for reason in reasons}
