"""``yplus simulate``: the paper's Monte Carlo study."""

from yplus_study.cli.launch import launch

_HELP = """\
The paper's Monte Carlo study of how SNR grows as spectra are added.

  yplus simulate                            both tables and all three figures
  yplus simulate power_law.form=printed     the power law as the paper prints it
  yplus simulate -m half_normal.width=1,2   a sweep
  yplus simulate --cfg job                  every setting
"""


def main(arguments: list[str]) -> int:
    return launch("simulate", arguments, _HELP)
