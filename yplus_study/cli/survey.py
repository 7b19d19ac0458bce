"""``yplus survey``: catalogues and models of y+ over many tiles."""

from yplus_study.cli.launch import launch

_HELP = """\
Measure y+ along every sightline of a survey's tiles, and fit it against Galactocentric radius.

  yplus survey data=demo_survey                               a synthetic example
  yplus survey data.path='tiles/*.fits' launcher=joblib       a tile on each core
  yplus survey data.path='tiles/*.fits' launcher=slurm        a job array
  yplus survey data.path='tiles/*.fits' field.hii_regions=wise.csv
  yplus survey study.yaml 'survey.models=[radius,latitude,intensity,hii_distance]'

survey.target_error sets the size of the sightlines. If a survey is stopped, or a tile changes, the
same command measures only the tiles that have no result yet.
"""


def main(arguments: list[str]) -> int:
    return launch("survey", arguments, _HELP)
