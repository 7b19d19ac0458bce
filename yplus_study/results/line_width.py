"""Whether a recipe's windows suit the width of a line. It needs no fit, so inspecting can ask."""

from yplus_study.core.recipe import Recipe
from yplus_study.core.settings import show_window


def width_warnings(fwhm_kms: float, recipe: Recipe) -> list[str]:
    """Whether the windows suit a line of this width."""
    notes = []
    low, high = recipe.hydrogen_window
    line = f"The line is {fwhm_kms:.3g} km/s wide"
    # An integral's window must also hold a line's wings, or its hyperfine structure.
    if not 0.6 < (high - low) / fwhm_kms < (6 if recipe.measures_helium else 12):
        notes.append(
            f"{line}, too {'wide' if fwhm_kms > high - low else 'narrow'} for windows.hydrogen "
            f"{show_window(recipe.hydrogen_window)}. Make the window about 1.5 times as wide as "
            "the line."
        )
    if min(abs(edge) for window in recipe.baseline_windows for edge in window) < 1.3 * fwhm_kms:
        notes.append(f"{line} and reaches into baseline.windows. Move them further out.")
    return notes
