"""The improvements that change a run's numbers, so that ``yplus rerun`` can name them.

Every run records the revision that it was made with. To change what a setting measures, add an
entry here.
"""

from typing import NamedTuple

#: The format of run folders, which every release so far has written.
FORMAT = 1


class Revision(NamedTuple):
    """One improvement: the methods whose numbers it can change, and why, as a sentence."""

    methods: tuple[str, ...]
    reason: str


#: The entry at index n leads from revision n to revision n + 1. The first release is revision 0.
REVISIONS: tuple[Revision, ...] = (
    Revision(
        ("calibrated", "published", "average_only"),
        "Flags, runs of zeros and spikes are now left out, and the fit follows the spectra that "
        "cover each channel. Beams for each channel, and CRTF regions, are read as CASA does.",
    ),
    Revision(
        ("calibrated",),
        "The fit now has as many components as the average needs, takes helium's width from "
        "physics, and averages over ripples and structure in the baseline.",
    ),
    Revision(
        ("calibrated", "published", "average_only"),
        "The lines of other transitions are now recognised, and a wide band or a cube for each "
        "line is stacked. Noise that is correlated over many channels is measured in full.",
    ),
    Revision(
        ("calibrated",),
        "The area of a faint helium line is now corrected for the freedom of its shape, and the "
        "priors on its width and on the y+ of further components are narrower. Blended spectra "
        "are fitted with more components, and a map's bins take helium's width from the field.",
    ),
    Revision(
        ("calibrated",),
        "Faint spaxels now take their lines from their neighbours, and blends are kept. Other gas "
        "on the sightline and scan stripes are modelled, clouds on helium are left out, and the "
        "polynomial has only the orders that the data ask for. Narrow lines, dips, steps and "
        "uneven noise are modelled, and the electron temperature comes from hydrogen's area.",
    ),
    Revision(
        ("average_only",),
        "No Gaussian is now reported where the integral shows no line, and a spectrum's slope is "
        "no longer extrapolated from one side of its line.",
    ),
    Revision(
        ("calibrated",),
        "The noise is now measured under the lines in a short band, and its own doubt is in the "
        "error. Windows that were not given follow the data, prior odds choose the terms, and a "
        "narrow spike no longer outranks hydrogen. Interference on helium is masked along scans, "
        "and the models of a survey allow for what its sightlines share.",
    ),
    Revision(
        ("average_only",),
        "The widest line now follows the window, a line that fills one channel is kept where a "
        "tracer expects it, and a tracer's cube is smoothed to the data's beam. Bins of an image "
        "no longer depend on the line, and a short band has an error.",
    ),
    Revision(
        ("calibrated",),
        "A y+ that would be wrong is now withheld. Weak steps, dips and ripples near helium are in "
        "the error, as is any disagreement of the transitions. A field is aligned on one cloud, "
        "and a window that is given limits the fit. Large Lorentzians and faint interlopers are "
        "modelled, and a temperature uses only the continuum that follows the line. A survey takes "
        "its radii from V_LSR, and fits its gradient with the other terms that it needs.",
    ),
    Revision(
        ("calibrated", "average_only"),
        "An integral now holds the whole line, and counts every spaxel that has data. Its windows "
        "follow the data, and its default weighting is uniform. Beams are matched by convolution.",
    ),
    Revision(
        ("calibrated",),
        "The electron temperature now has the Gaunt factor, and holds at any frequency. The bins "
        "of a map and the sightlines of a survey are fitted in one way. The reduced χ² is taken "
        "on the scale of a line. Deep dips are in the model from its first fit.",
    ),
)


def improvements_since(revision: int, method: str | None) -> list[str]:
    """Return the reasons why a method's numbers can differ from those of an earlier revision."""
    return [entry.reason for entry in REVISIONS[revision:] if method in entry.methods]
