"""``python -m yplus_study`` is the ``yplus`` command."""

import sys

from yplus_study.cli.main import main

sys.exit(main())
