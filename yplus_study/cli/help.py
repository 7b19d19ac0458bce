"""What ``--help`` prints for each command that writes a run folder."""

HELP = {
    "measure": """\
Average radio recombination line spectra and measure the helium abundance ratio y+.

Usage
  yplus FILE [KEY=VALUE ...]                measure y+ in a cube or a list of spectra
  yplus STUDY.yaml [KEY=VALUE ...]          the same, with the settings in a file
  yplus -m KEY=A,B,C ...                    sweep over settings, and compare the runs
  yplus init FILE                           write a study.yaml that suits a file
  yplus inspect FILE [--json]               show how a file is understood
  yplus lines LOW HIGH                      the α lines of a band, and their interlopers

  yplus check FILE [KEY=VALUE ...]          a run, and the tests that a referee would ask for
  yplus map FILE [KEY=VALUE ...]            y+ across the field
  yplus survey FILES                        catalogues and Galactic models of y+
  yplus stack FILES                         the mean of several transitions, as FITS
  yplus simulate [KEY=VALUE ...]            the paper's Monte Carlo study

  yplus compare [FOLDER ...]                runs side by side, with an HTML report
  yplus ui                                  MLflow's table of the runs, in a browser
  yplus rerun RUN_ID_OR_FOLDER              repeat a run or a sweep, and say whether it reproduced
  yplus upload FOLDER ...                   send runs to MLflow after an outage

Examples
  yplus data=demo experiment=five_way       the paper's five averages, on synthetic data
  yplus cube.fits field=w43 weighting=noise 'windows.helium=[-138,-106]'
  yplus -m cube.fits baseline.order=3,4,5 launcher=joblib

Main settings, default first
  field        all, w43, box, circle, file
  catalog      fit, table, maps, tracer, sources
  weighting    auto, intensity_noise, noise, uniform, power, map
  selection    all, snr_max
  method       calibrated, published, average_only
  tracking     local, none
  experiment   five_way, weighting, baseline_order, helium_window, field, injection

A file without a key is data.path. Velocities are in km/s. Quote brackets for the shell.
hydra.run.dir=DIR names the output folder; by default it is a new one under outputs.
"yplus --cfg job" prints every setting, and "yplus --hydra-help" Hydra's own flags.
For tab completion in bash: eval "$(yplus -sc install=bash)"
""",
    "check": """\
Measure y+, and test the result. Every setting of a run applies.

  yplus check data=demo                            a synthetic example
  yplus check study.yaml                           the run that "yplus study.yaml" makes
  yplus check cube.fits method=published

It ends with a verdict and a table, and writes report.html, a page that stands alone. A check that
fails is a finding, so the exit status is 0. In result.json, checks_passed has the verdict.
""",
    "map": """\
Measure y+ in bins of a cube, and test whether it varies. Every setting of a run applies.

  yplus map data=demo_varying                              a synthetic example
  yplus map cube.fits map.target_error=0.008               compact bins of about that error
  yplus map cube.fits map.bins=regions map.path=wise.csv
  yplus map cube.fits map.bins=rings 'map.centre=[30.76,-0.03]'
  yplus map cube.fits map.bins=intensity map.n_bins=8

map.bins is adaptive, regions, rings, intensity, velocity, hii_distance or image.
""",
    "survey": """\
Measure y+ along every sightline of a survey, and fit it against Galactocentric radius.

  yplus survey data=demo_survey                               a synthetic example
  yplus survey data.path=pointings.fits                       each source of an SDFITS file
  yplus survey survey.sources=list.csv                        files, distances and continua
  yplus survey data.path='tiles/*.fits' launcher=joblib       a tile on each core
  yplus survey data.path='tiles/*.fits' launcher=slurm        a job array
  yplus survey data.path='tiles/*.fits' field.hii_regions=wise.csv
  yplus survey study.yaml 'survey.models=[radius,latitude,intensity,hii_distance]'

survey.target_error sets the size of the sightlines. If a survey is stopped, or a tile changes, the
same command measures only the tiles that have no result yet.
""",
    "stack": """\
Average the transitions of a wide band, of a cube for each line, or of a list of spectra, and write
stacked.fits to the run's folder. Interlopers are subtracted, and bad transitions are dropped.

  yplus stack data.path='cubes/H*a.fits' hydra.run.dir=stacked
  yplus stack data.path=band.fits 'lines.transitions=[-H99a]'

A cube gives a cube, and a list gives one spectrum. yplus itself stacks as it measures.
""",
    "simulate": """\
The paper's Monte Carlo study of how SNR grows as spectra are added.

  yplus simulate                            both tables and all three figures
  yplus simulate power_law.form=printed     the power law as the paper prints it
  yplus simulate -m half_normal.width=1,2   a sweep
  yplus simulate --cfg job                  every setting
""",
}
#: These have arguments of their own. Those in `HELP` take Hydra's, and write a run folder.
TOOLS = ("init", "inspect", "lines", "compare", "ui", "rerun", "upload")
SUBCOMMANDS = (*TOOLS, *(name for name in HELP if name != "measure"))
