"""``yplus stack``: the mean of several transitions, as FITS."""

from yplus_study.cli.launch import launch

_HELP = """\
Average the transitions of a wide band, of a cube for each line, or of a list of spectra, and write
stacked.fits to the run's folder. Interlopers are subtracted, and bad transitions are dropped.

  yplus stack data.path='cubes/H*a.fits' hydra.run.dir=stacked
  yplus stack data.path=band.fits 'lines.transitions=[-H99a]'

A cube gives a cube, and a list gives one spectrum. yplus itself stacks as it measures.
"""


def main(arguments: list[str]) -> int:
    return launch("stack", arguments, _HELP)
