"""The path under which release 0.1.0 defined its exception. Import it from `yplus_study`."""

from yplus_study.core.errors import YPlusError as YPlusError
from yplus_study.core.errors import YPlusWarning as YPlusWarning
