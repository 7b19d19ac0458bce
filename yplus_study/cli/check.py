"""``yplus check``: a run, and the tests that a referee would ask for."""

from yplus_study.cli.launch import launch

_HELP = """\
Measure y+, and test the result. Every setting of a run applies.

  yplus check data=demo                            a synthetic example
  yplus check study.yaml                           the run that "yplus study.yaml" makes
  yplus check data.path=cube.fits method=published

It ends with a verdict and a table, and writes report.html, a page that stands alone. A check that
fails is a finding, so the exit status is 0. In result.json, checks_passed has the verdict.
"""


def main(arguments: list[str]) -> int:
    return launch("check", arguments, _HELP)
