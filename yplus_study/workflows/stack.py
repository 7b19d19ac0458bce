"""One configured stack: average the transitions of the input, and write them as FITS."""

from typing import Any

from yplus_study.config.hydra_schema import recipe_of
from yplus_study.config.schema import RunConfig
from yplus_study.core.errors import require
from yplus_study.core.recipe import Recipe
from yplus_study.core.spectra import Spectra
from yplus_study.io.outputs.stacked import stacked_header, write_stacked
from yplus_study.io.sky.field import Field
from yplus_study.io.spectra.frames import require_one_frame
from yplus_study.loading.field import read_field
from yplus_study.pipeline import clean_and_stack
from yplus_study.reporting.compile_notice import announcing_compilation
from yplus_study.reporting.references import write_references
from yplus_study.results.summary import transitions_summary
from yplus_study.results.transitions import transition_warnings
from yplus_study.running.context import RunContext
from yplus_study.stacking.one_spectrum import mean_spectrum


@announcing_compilation()
def run(config: RunConfig, context: RunContext) -> dict[str, Any]:
    """Write ``stacked.fits``, and return the content of ``result.json``."""
    field = read_field(config, context).field
    spectra, notes = stack_field(field, recipe_of(config))
    header = stacked_header(spectra, field.observation)
    write_stacked(context.folder.path / "stacked.fits", spectra, header)
    write_references(context.folder.path)
    return transitions_summary(spectra.transitions, False) | {
        "input": field.observation.label,
        "synthetic": field.observation.truth,
        "unit": spectra.unit,
        "shape": [header[f"NAXIS{n + 1}"] for n in range(header["NAXIS"])],
        "warnings": notes,
    }


def stack_field(field: Field, recipe: Recipe) -> tuple[Spectra, list[str]]:
    """Return the spaxels of a cube, or one spectrum for a list, and any warnings."""
    require(recipe.weighting != "map", "A stack keeps each spaxel, so it takes no map of weights.")
    require_one_frame(field.spectra.notes)
    spectra = clean_and_stack(field.spectra, recipe)
    if field.observation.grid_shape is None:
        spectra = mean_spectrum(spectra, recipe)
    assert spectra.flags is not None
    notes = [*field.spectra.notes, *spectra.flags.notes, *transition_warnings(spectra.transitions)]
    if len(spectra.transitions) < 2:
        notes.append("The data hold only one transition, or none that their frequencies name.")
    return spectra, notes
