"""Every kind of notice, each declared once with its code, level, wording and remedy.

The flags of a survey, the findings that fail a check and ``docs/warnings.md`` all follow from these
declarations. Programs test the codes, so a change of one needs a step in the changelog.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from yplus_study.core.names import LineNames
from yplus_study.core.notices import Level, Notice, NoticeKind, Quality

#: The names of the tests of ``yplus check`` that a notice can fail.
RESIDUALS_CHECK, PROFILE_CHECK, SKY_CHECK = "residuals", "helium's profile", "helium on the sky"

#: The kinds by their codes, and under the headings that the manual gives them.
KINDS: dict[str, NoticeKind] = {}
TOPICS: dict[str, list[NoticeKind]] = {}


def notice_from_record(record: dict[str, Any]) -> Notice:
    """Undo `Notice.as_record`."""
    return Notice(KINDS[record["kind"]], record["case"], record["values"], record["source"])


def check_title(name: str, names: LineNames) -> str:
    """Return what a sentence or a table calls a check, whose name is the same for any lines."""
    titles = {PROFILE_CHECK: "{second}'s profile", SKY_CHECK: "{second} on the sky"}
    return names.fill(titles[name]) if name in titles else name


def _topic(heading: str) -> Callable[..., NoticeKind]:
    """Return a function that takes the arguments of `NoticeKind`, and enters it under a heading."""

    def declare(code: str, wording: str, remedy: str = "", **more: Any) -> NoticeKind:
        KINDS[code] = kind = NoticeKind(code, wording, remedy, **more)
        TOPICS.setdefault(heading, []).append(kind)
        return kind

    return declare


_withheld = partial(_topic("Why y+ is withheld"), withholds=True)
NOT_RECOMBINATION_LINE = _withheld(
    "not_recombination_line",
    "This is not a hydrogen recombination line in emission, so there is no y+. {case}",
    "To average another kind of line, use method=average_only. If you know that it is a "
    "recombination line, set lines.recognise=false.",
    cases={
        "frequency": "The rest frequency is that of {line}.",
        "no_line_there": "It is seen at {ghz:.6g} GHz, where no gas in the Galaxy has one, and the "
        "rest frequency names none. Check data.rest_frequency.",
        "far": "It lies at {V} = {velocity_kms:+,.0f} km/s, in a band that also covers the rest "
        "frequency, so it is probably another line, such as that of a molecule. If that is the "
        "source's velocity, give it in catalog.search_kms.",
        "unconvincing": "What was found at {V} = {velocity_kms:z.0f} km/s is only {times:.1f} "
        "times as high as the other structure in the band, and may be interference or a ripple.",
        "spiky": "What was found at {V} = {velocity_kms:z.0f} km/s is made of spikes, as "
        "interference is, and shows no helium.",
        "rival": "What was found at {V} = {velocity_kms:z.0f} km/s shows no helium, and the band "
        "has a like feature at {V} = {rival_kms:z.0f} km/s. Both may be interference. If it is "
        "your source, give its velocity in catalog.search_kms.",
        "narrow": "The line at {V} = {velocity_kms:z.0f} km/s is {fwhm_kms:.2g} km/s wide, too "
        "narrow for ionised hydrogen, which has {least_kms:g} km/s or more. It may be a "
        "molecule, carbon or interference. If hydrogen lies elsewhere, give its "
        "velocity in catalog.search_kms.",
    },
)
NOT_HELIUM_ALONE = _withheld(
    "not_helium_alone",
    "The line at {second}'s place is not {second} alone, so there is no {ratio}. Hydrogen of "
    "another cloud, or another line, is blended with it. {case}",
    "Try another transition or a smaller field. If you know the velocity of that cloud, give it "
    "in method.component_kms.",
    flag=Quality.NOT_HELIUM,
    fails_check=PROFILE_CHECK,
    cases={
        "centre": "The line lies {shift_kms:+.1f} km/s from {second}'s centre.",
        "width": "The line has {width:.2g} times {second}'s width.",
        "centre_and_width": "The line lies {shift_kms:+.1f} km/s from {second}'s centre, and "
        "has {width:.2g} times {second}'s width.",
        "cloud": "The fit needs a component on {second}.",
        "impossible": "The line has {share:.0%} of {main}'s area, which hardly any nebula gives. "
        "If this one does, set method.other_gas=false.",
        "component": "The component at {centre_kms:+.0f} km/s from {main} would have far more "
        "{second} than the others.",
    },
)
NEGATIVE_HELIUM = _withheld(
    "negative_helium",
    "{case} So there is no {ratio} and no limit on it. It "
    "may be a ghost of frequency switching, emission in the reference position, or absorption.",
    "Check the calibration, or observe with another throw or reference position.",
    flag=Quality.NOT_HELIUM,
    fails_check=PROFILE_CHECK,
    cases={
        "line": "The line at {second}'s place is negative by {sigma:.0f}σ.",
        "trough": "A negative feature at {V} = {velocity_kms:z.0f} km/s, with {depth:.0%} of "
        "{main}'s height, cannot be told from the baseline or from {second}.",
        "component": "A dip at {V} = {velocity_kms:z.0f} km/s lies on a component of {main}, so "
        "the area of {main} is not known.",
    },
)
POOR_FIT = _withheld(
    "poor_fit",
    "The fit is too poor to give {ratio}: {case}.",
    "Check the figure for other lines, interference or ripples, and leave them out with "
    "baseline.windows or cleaning.exclude_kms.",
    flag=Quality.POOR_FIT,
    fails_check=RESIDUALS_CHECK,
    cases={
        "residuals": "on the scale of a line, the residuals are {excess:.1f} times the noise",
        "bounds": "it follows the average only with lines that no ionised gas has",
    },
)
NO_RELIABLE_SIGHTLINE = _withheld(
    "no_reliable_sightline",
    "Every sightline is flagged or rejected, so the survey's average gives no {ratio}.",
    "The column flags of sightlines.ecsv says why.",
)

_ratio = _topic("What the error of y+ allows for, and what is not measured")
_allowed = partial(_ratio, level=Level.NOTE)
NARROW_HYDROGEN = _allowed(
    "narrow_hydrogen",
    "The line is only {fwhm_kms:.3g} km/s wide, which needs ionised gas colder than about 3,000 K.",
)
CLOUD_LEFT_OUT = _allowed(
    "cloud_left_out",
    "Emission at {second}'s place does not follow {main} across the sky, so it is probably "
    "{case}. {n_spaxels:,} spaxels, with {lost:.0%} of the signal, were left out, and the "
    "fainter rest of it was modelled.",
    "The plot of the weights, or of a sightline's spaxels, shows where it is. If {ratio} may "
    "really be that high there, set method.other_gas=false.",
    cases={"": "another cloud", "scans": "interference in some scans"},
)
GAS_ON_HELIUM = _allowed(
    "gas_on_helium",
    "Emission at {second}'s place does not follow {main} across the sky. {case} It was modelled, "
    "and the error allows for it to be {spread:.0%} different.",
    "A map of {ratio} shows where it matters least. If {ratio} may really be that high there, set "
    "method.other_gas=false.",
    cases={
        "widespread": "It is probably widespread gas at {V} = {velocity_kms:.0f} km/s.",
        "everywhere": "It is probably a cloud, which covers too much of the field to be left out.",
        "possible": "In one patch it may be either a faint cloud or a real change of {ratio}.",
    },
)
FEATURE_MODELLED = _allowed(
    "feature_modelled",
    "A dip, a step or a narrow line was modelled. {case}",
    cases={
        "dip": "The dip at {V} = {velocities_kms:z.0f} km/s ({heights:+.1%} of {main}) may be a "
        "ghost of frequency switching, emission in the reference position, or absorption.",
        "step": "The baseline has a step at {V} = {velocities_kms:z.0f} km/s ({heights:+.1%} of "
        "{main}), as where two sub-bands meet. The error allows for it to be a change of gain.",
        "lines": "Narrow lines, such as those of molecules, lie at {V} = {velocities_kms:z.0f} "
        "km/s.",
    },
)
BASELINE_DOMINATES = _ratio(
    "baseline_dominates",
    "The baseline dominates the error: it has ripples or structure that the polynomial does not "
    "follow.",
    "Averaging more of the same spectra will not lower that part, but other transitions or epochs"
    " will.",
    flag=Quality.BASELINE_DOMINATES,
    level=Level.NOTE,
)
ON_A_BOUND = _allowed(
    "on_a_bound", "The fit ended on a bound of: {parameters}.", flag=Quality.ON_A_BOUND
)
INTERLOPER_ON_HELIUM = _ratio(
    "interloper_on_helium",
    "{interloper} lies on {second}, at {offset_kms:+.0f} km/s from {main}. {Ratio} rests on its "
    "strength being near that of LTE, and the error allows for that.",
    "Prefer a transition that yplus lines calls clean.",
    level=Level.NOTE,
)
NOISY_HELIUM = _ratio(
    "noisy_helium",
    "The noise varies along the band, and {second}'s channels are {times:.1f} times noisier than "
    "most. The error allows for that.",
    level=Level.NOTE,
)
HELIUM_NOT_FITTED = _ratio(
    "helium_not_fitted",
    "There is emission at {second}, but a free Gaussian in windows.helium does not converge on it.",
    "Widen windows.helium, or use method=calibrated.",
)
TRANSITIONS_DIFFER = _allowed(
    "transitions_differ",
    "The transitions differ (χ² = {chi2:.1f} for {dof} degrees of freedom, p = {p_value:.2g}). "
    "With method=calibrated, the error has been widened to match.",
    "Check their baselines, and leave out a bad one with lines.transitions.",
)
FEW_CARRY_THE_WEIGHT = _allowed(
    "few_carry_the_weight",
    "Just {n_heavy} of the {n_spectra} averaged spectra carry {share:.0%} of the weight, so the "
    "result describes them more than the field.",
    "Check their rms in the catalogue, or try weighting=uniform.",
)
ROUGH_BOOTSTRAP = _allowed(
    "rough_bootstrap",
    "The bootstrap rests on about {n_blocks:.0f} blocks of {size} pixels, which is too few. So the "
    "error is the larger of its own and the propagated one.",
)
NO_TEMPERATURE = _ratio(
    "no_temperature",
    "There is no electron temperature: {case}",
    cases={
        "method": "it needs method=calibrated and recombination lines.",
        "no_frequency": "it needs the frequency. Set data.rest_frequency.",
        "higher_order": "the formula is for α lines, and this may be {transition}. If it is not,"
        " set data.rest_frequency.",
        "not_covered": "continuum.path does not cover all the averaged spectra.",
        "implausible": "the continuum gives none between {plausible_k:,.0f} K. Check that it is "
        "in the data's unit and beam.",
    },
)
CONTINUUM_NOT_KNOWN = _ratio(
    "continuum_not_known",
    "There is no electron temperature, since the data do not show how much of the level under the "
    "line is the source's own free-free continuum.",
    "If all of it is, set continuum.in_spectra=true, or else give continuum.value.",
    level=Level.NOTE,
)

_integral = _topic("Doubts about an integral")
INTEGRAL_INCOMPLETE = _integral(
    "integral_incomplete",
    "Only {covered:.0%} of windows.hydrogen {window} has data, so the integral may lack a part of"
    " the line.",
    "Check the figure of the average.",
)
INTEGRAL_WITHOUT_ERROR = _integral(
    "integral_without_error",
    "The integral has no error, since too few channels show the noise.",
    "Widen baseline.windows, or use the data as they were before they were masked.",
)
NO_TRACER_RATIO = _integral(
    "no_tracer_ratio",
    "There is no ratio to the tracer. {case}",
    cases={
        "noise": "The tracer's own integral is within 3σ of zero.",
        "failed": "The tracer has no integral with an error. {reason}",
        "beams": "Its beam differs from the data's, and they cannot be smoothed to one without sky "
        "coordinates.",
    },
)
NO_LINE_FREE_CHANNELS = _integral(
    "no_line_free_channels",
    "The line fills all the channels that have data, and falls to zero at their ends. So no "
    "baseline was subtracted.",
    level=Level.NOTE,
)
WIDTH_NOT_SEEN = _integral(
    "width_not_seen",
    "The average is too faint to show its line's width, so it was summed over {window} km/s "
    "around {main}.",
    "If you know the width, windows.hydrogen gives a smaller error.",
    level=Level.NOTE,
)
TRACER_UNIT_DIFFERS = _integral(
    "tracer_unit_differs",
    "{name} is in {before} and the data are in {after}, and their headers do not allow a "
    "conversion. So tracer_integral is in the tracer's own unit, and tracer_ratio has a unit too.",
    "Give both files a unit, and a beam if it is Jy/beam.",
)
UNRESOLVED_LINES = _integral(
    "unresolved_lines",
    "{count:,} samples that look like spikes lie at the expected velocities, and were kept as "
    "lines that are narrower than a channel.",
    level=Level.NOTE,
)
CONTROLS_NOT_ZERO = _integral(
    "controls_not_zero",
    "Random positions give an integral of {integral:.2g}, and not zero. That much of the stack "
    "may be extended emission, or the baseline.",
    "Subtract the control, or remove that emission from the cube.",
)

_windows = _topic("Windows")
_WIDTH_ADVICE = "windows.hydrogen {window}. Make the window about 1.5 times as wide as the line."
WINDOW_UNSUITED = _windows(
    "window_unsuited",
    "{case}",
    cases={
        "wide": "The line is {fwhm_kms:.3g} km/s wide, too wide for " + _WIDTH_ADVICE,
        "narrow": "The line is {fwhm_kms:.3g} km/s wide, too narrow for " + _WIDTH_ADVICE,
        "in_baseline": "The line is {fwhm_kms:.3g} km/s wide and reaches into baseline.windows. "
        "Move them further out.",
        "one_sided": "The line is so near the band edge that baseline.windows have data on one "
        "side of it only. Move them, or lower baseline.order to 1.",
        "out_of_band": "The band reaches from {low_kms:.4g} to {high_kms:.4g} km/s around the "
        "brightest line, too little for {keys}. Change them to suit these data.",
    },
)
BASELINE_EXTRAPOLATED = _windows(
    "baseline_extrapolated",
    "{Second} is near the band edge: {covered:.0%} of the weight covers it, and {beyond_kms:.3g} "
    "km/s of baseline lies beyond it. The error does not cover that.",
    "Check the figure, and try a lower baseline.order or method=calibrated.",
)
HELIUM_NEAR_EDGE = _windows(
    "helium_near_edge",
    "{Second} is near the band edge: {covered:.0%} of the weight covers it, and {beyond_kms:.3g} "
    "km/s of baseline lies beyond it. The error allows for that.",
    level=Level.NOTE,
)
BASELINE_ORDER_LOWERED = _windows(
    "baseline_order_lowered",
    "The band has too few line-free channels for baseline.order={asked}, so it is {used} at most.",
    level=Level.NOTE,
)
NO_BASELINE = _windows(
    "no_baseline",
    "No baseline can be fitted: baseline.windows hold {found} channels and baseline.order={order}"
    " needs {needed}. The average reaches from {low_kms:.4g} to {high_kms:.4g} km/s around "
    "{main}.",
    "Move baseline.windows. If an integral's baseline is zero already, set baseline.order=null.",
)
NO_GAUSSIAN = _windows(
    "no_gaussian",
    "No emission line can be fitted in windows.hydrogen {window}, which holds {n_channels} "
    "channels.",
    "Make the window about 1.5 times as wide as the line.",
)
NO_LINE_FOUND = _windows(
    "no_line_found", "No line was found.", "If it is very broad, raise catalog.max_fwhm_kms."
)
ONE_TRANSITION_INSPECTED = _windows(
    "one_transition_inspected",
    "The brightest line and the windows are those of {transition}.",
    level=Level.NOTE,
)

_left_out = _topic("What was left out")
SPIKES = _left_out(
    "spikes",
    "{count:,} samples in spikes or dips were left out (cleaning.spikes).{case}",
    "If they were real, set cleaning.spikes=false.",
    cases={
        "shared": " Those at {V} = {velocities_kms:.4g} km/s are common to the spectra, and were "
        "left out of all.",
        "many_shared": " Those at {n_places} velocities, starting with {V} = {velocities_kms:.4g} "
        "km/s, are common to the spectra, and were left out of all.",
    },
)
ZEROS = _left_out(
    "zeros",
    "{count:,} samples in runs of exact zeros were taken as blanks (cleaning.zeros).",
    "If they were data, set cleaning.zeros=false.",
)
CLIPPED = _left_out(
    "clipped",
    "The data seem to have been clipped at a threshold: the noise below it is gone, which raises "
    "the baseline and cuts away faint lines. The result is biased.",
    "Use the data as they were before clipping or masking.",
)
MASK_APPLIED = _left_out(
    "mask_applied",
    "The samples at which {name} is set were left out (data.mask).",
    "If it marks the good ones, set data.mask=good.",
)
CHANNELS_EXCLUDED = _left_out(
    "channels_excluded",
    "{case}",
    cases={
        "": "The channels of {key} were left out.",
        "no_weight": "The channels that have no weight were left out (data.mask). To keep them, "
        "set data.mask=ignore.",
        "no_row": "{count} channels have no row, and were left blank.",
    },
    level=Level.NOTE,
)
NOTHING_EXCLUDED = _left_out(
    "nothing_excluded",
    "{key} left nothing out.",
    "Give it in {unit} on the data's own axis, which runs from {low:.7g} to {high:.7g} {unit}.",
)
ROWS_SKIPPED = _left_out(
    "rows_skipped",
    "In {name}, {count} of the rows lacked a position or a velocity, as a total does, and were "
    "passed over.",
    level=Level.NOTE,
)
COLUMNS_SKIPPED = _left_out(
    "columns_skipped",
    "These columns were not taken as spectra (data.columns): {columns}.",
    "Name any that are spectra in data.columns.",
)
POLARISATIONS_SKIPPED = _left_out(
    "polarisations_skipped",
    "{case}",
    cases={
        "": "{count} rows of cross-polarisation or Stokes Q, U or V were skipped.",
        "planes": "Of several Stokes planes, {used} was used.",
    },
    level=Level.NOTE,
)
ALL_BLENDS_KEPT = _left_out(
    "all_blends_kept",
    "Every spectrum has more components than catalog.max_components, so all were kept, aligned on"
    " the strongest. {case}",
    cases={
        "modelled": "The fit models their components.",
        "one_line": "Narrow catalog.search_kms to choose one line.",
        "not_modelled": "This method fits one component, so prefer method=calibrated.",
    },
)
TRANSITION_DROPPED = _left_out(
    "transition_dropped",
    "{transition} was dropped: {case}",
    cases={
        "out_of_band": "it is at the band edge or flagged.",
        "refused": "it could not be measured. {error}",
        "helium_at_edge": "its {bare_second} is at the band edge.",
        "no_line": "it shows no hydrogen line.",
        "noisy": "it has {times:.1f} times the noise of the others, as interference gives.",
        "poor_fit": "its residuals are {times:.1f} times its noise, as interference gives.",
        "interloper": "{interloper} lies on its {bare_second}, at {offset_kms:+.0f} km/s from "
        "{main}.",
        "large_error": "ripples or interference make its error {times:.1f} times that of the "
        "others.",
        "profile": "its {bare_main} has another profile than the others', as interference gives.",
        "doubtful": "it gives no {bare_ratio} by itself ({code}).",
        "outlier": "its {bare_ratio} of {y_plus:.3f} is {sigma:.0f}σ from the others', as "
        "interference gives.",
    },
    level=Level.NOTE,
)
NOTHING_TO_STACK = _left_out(
    "nothing_to_stack",
    "The data hold only one transition, or none that their frequencies name.",
    "If they hold several, check data.rest_frequency.",
)
SOURCES_LEFT_OUT = _left_out(
    "sources_left_out",
    "{count:,} of the {total:,} sources of {name} {case} and were left out.",
    cases={
        "outside": "lie outside the field",
        "out_of_band": "have no velocity in the band",
        "no_position": "have no position",
        "no_file": "name no file of data.path",
    },
)
SHAPES_SKIPPED = _left_out(
    "shapes_skipped",
    "{case}",
    cases={
        "": "{count} shapes in {name} have no area or are annotations, and were skipped.",
        "ranges": "The spectral ranges in {name} were not applied. Use catalog.search_kms to "
        "choose a range of velocities.",
    },
)

_input = _topic("Assumptions about the input")
SPECTRAL_UNIT_ASSUMED = _input(
    "spectral_unit_assumed",
    "{name} has no unit; {unit} was assumed.",
    "If that is wrong, set {key}.",
)
REST_ASSUMED = _input(
    "rest_assumed",
    "There is no rest frequency, so the band was searched for recombination lines.",
    level=Level.NOTE,
)
KEYWORD_ASSUMED = _input(
    "keyword_assumed",
    "{case}",
    "If that is wrong, supply the keyword under data.header.",
    cases={
        "": "There is no {keyword}; 0 was assumed, as the FITS standard says.",
        "projection": "The sky axes name no projection in CTYPE, so they were taken as linear.",
    },
)

NO_SKY_COORDINATES = _input(
    "no_sky_coordinates",
    "The sky coordinates cannot be used, so only field=all works: {reason}",
    "Supply or correct the keywords under data.header.",
)
IMAGE_CHOSEN = _input(
    "image_chosen", "Of {count} images, HDU {hdu} was read.", "Choose another with data.hdu."
)
BEAMS_VARY = _input(
    "beams_vary",
    "The beam changes from channel to channel, so {case}.",
    "For a point source, set data.keep_jy_per_beam=true.",
    cases={
        "scaled": "each channel was scaled to the median beam",
        "converted": "{unit} was converted to brightness temperature",
    },
)
SMOOTHED = _input(
    "smoothed",
    "{name} was smoothed from {before:.3g}″ to the common beam of {after:.3g}″.",
    level=Level.NOTE,
)
UNIT_CONVERTED = _input(
    "unit_converted",
    "{name} was converted from {before} to {after}, by the Rayleigh-Jeans law.",
    level=Level.NOTE,
)
CONTINUUM_SCALED = _input(
    "continuum_scaled",
    "The continuum of {name} was scaled from {before:.4g} GHz to the line's {after:.4g} GHz, as "
    "optically thin free-free emission.",
    "If it is not that, give a map at the line's frequency.",
)
BEAM_UNKNOWN = _input(
    "beam_unknown",
    "Not every cube gives its beam, so those were not smoothed to a common one.",
    "Add BMAJ to their headers.",
)
FRAME_KEPT = _input(
    "frame_kept",
    "{case}",
    "Convert the data to LSR if you need velocities or radii.",
    cases={
        "": "The files have different standards of rest ({frames}), and each kept its own.",
        "no_vframe": "There is no VFRAME, so the velocities were left in the observed frame.",
    },
)
VELOCITIES_CONVERTED = _input(
    "velocities_converted",
    "{case}",
    "If only a label is wrong, correct it in that file or under data.header.",
    cases={
        "": "The velocities of {name} were converted from {before} to {after}.",
        "files": "The files have different standards of rest ({frames}), and were converted to "
        "{target}.",
    },
    level=Level.NOTE,
)
MAP_FILLED = _input(
    "map_filled",
    "{share:.0%} of {name} is exactly {value:g} in the field, as if that marked its blanks. {case}",
    "Set the blanks of a map to NaN.",
    cases={"blanked": "Those pixels were left out.", "kept": "Those pixels were used as they are."},
)
COLUMNS_USED = _input(
    "columns_used",
    "The columns {columns} of {name} were used.",
    "Choose others with catalog.columns.",
    level=Level.NOTE,
)
FIELD_UNDER_A_PIXEL = _input(
    "field_under_a_pixel", "The field is smaller than a pixel; the pixel that holds it was used."
)
MATCHED_BY_POSITION = _input(
    "matched_by_position",
    "The pixels in {name} are not this cube's, so its rows were matched by sky position.",
    "To match them by pixel, set catalog.match=pixel.",
)
RMS_MEASURED = _input(
    "rms_measured",
    "The catalogue gives no rms, or too few digits of it, so it was measured from the spectra.",
    level=Level.NOTE,
)
IDLE_SETTING = _input(
    "idle_setting", "{key} does nothing without {needs}.", "Add that, or leave the setting out."
)

_many = _topic("Maps and surveys")
CHAIN_TOO_SHORT = _ratio(
    "chain_too_short",
    "The samples have not converged: the chain is only {n_times:.0f} autocorrelation times long.",
    "Their spread is rough. To help, fix some parameters with method.priors.",
)
BIN_FAILED = _many("bin_failed", "It could not be measured. {error}")
BINS_FAILED = _many(
    "bins_failed",
    "{count} of {total} bins have no {case}.",
    "The column warnings of bins.ecsv says why.",
    cases={"y_plus": "{bare_ratio}", "integral": "integral"},
)
BINS_IN_DOUBT = _many(
    "bins_in_doubt",
    "{count} of {total} bins have warnings of their own.",
    "Read them in the column warnings of bins.ecsv.",
)
TARGET_MISSED = _many(
    "target_missed",
    "The median error is {times:.2g} times map.target_error. {case}",
    "Change the target.",
    cases={
        "small": "No bin is smaller than the beam or a pixel.",
        "large": "The field may be too faint for it.",
    },
)
TILE_SKIPPED = _many(
    "tile_skipped",
    "The survey is incomplete: {name} was skipped. {reason}",
    "Mend or remove that tile, and give the same command again.",
)
NO_V_LSR = _many(
    "no_v_lsr",
    "Velocities are {frame}, which cannot be converted to V_LSR, so the sightlines have no radius.",
    "Convert the data to LSR. If only the label is wrong, set +data.header.SPECSYS=LSRK.",
)
RELATION_NOT_FITTED = _many(
    "relation_not_fitted",
    "{Ratio} was not fitted against {against}: too few reliable sightlines or bins have values "
    "that differ.{case}",
    "Lower the target_error, or add data.",
    cases={
        "radius": " There is no radius near the Galactic centre and anticentre.",
        "joint": " Or one of these terms follows from the others.",
    },
)
GRADIENT_MOVES = _many(
    "gradient_moves",
    "y+ also changes with {terms}, so the gradient was fitted together with that. Against radius "
    "alone, the slope is {alone:.4f} per kpc.",
    level=Level.NOTE,
)
_NULL = "At {velocity_kms:+.0f} km/s from {main}, where there is no line, the survey finds "
SURVEY_TEST_FAILED = _many(
    "survey_test_failed",
    "A test of the survey failed, so the errors of its models were widened. {case}",
    cases={
        "halves": "The offset of H II regions differs by {value:.4f} ± {error:.4f} between "
        "{split}. It changes along the survey, or some tiles have a fault.",
        "level": _NULL + "a mean {bare_ratio} of {value:.4f} ± {error:.4f}.",
        "offset": _NULL + "an offset of H II regions of {value:.4f} ± {error:.4f}.",
    },
    level=Level.NOTE,
)
DOUBTFUL_REGIONS = _many(
    "doubtful_regions",
    "Of the {total:,} H II regions, {quiet:,} are radio-quiet candidates and {small:,} are smaller "
    "than the beam. Their sightlines may hold mostly diffuse gas, which lowers the offset.",
    "field.hii_classes=[K,C,G] leaves out the radio-quiet ones.",
    level=Level.NOTE,
)
UNRELIABLE_SIGHTLINES = _many(
    "unreliable_sightlines",
    "{count:,} of {total:,} sightlines have no {bare_ratio}, and are not in the models or the "
    "survey's average.",
    "Their flags say why.",
)
