"""``yplus map``: y+ across the field."""

from yplus_study.cli.launch import launch

_HELP = """\
Measure y+ in bins of a cube, and test whether it varies. Every setting of a run applies.

  yplus map data=demo_varying                              a synthetic example
  yplus map data.path=cube.fits map.target_error=0.008     compact bins of about that error
  yplus map data.path=cube.fits map.bins=regions map.path=wise.csv
  yplus map data.path=cube.fits map.bins=rings 'map.centre=[30.76,-0.03]'
  yplus map data.path=cube.fits map.bins=intensity map.n_bins=8

map.bins is adaptive, regions, rings, intensity, velocity or image.
"""


def main(arguments: list[str]) -> int:
    return launch("map", arguments, _HELP)
