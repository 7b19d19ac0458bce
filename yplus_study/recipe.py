"""The path under which release 0.1.0 defined `Recipe`. Import it from `yplus_study`."""

from yplus_study.core.recipe import FIVE_AVERAGES as FIVE_AVERAGES
from yplus_study.core.recipe import Recipe as Recipe
