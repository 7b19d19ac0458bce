"""The command in a process of its own, as a user starts it."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import chdir, suppress
from unittest import mock

from yplus_study.cli.main import main

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


def call_yplus(*arguments, cwd):
    """The command in this process, for where the ``yplus`` fixture cannot be had."""
    with chdir(cwd), mock.patch("sys.argv", ["yplus", *map(str, arguments)]):
        assert main() == 0


def start_yplus(*arguments, cwd, env=None, before="", **options):
    """Start the command. ``before`` is Python that sets the scene first, such as a full disk."""
    program = f"import sys\n{before}\nfrom yplus_study.cli.main import main\nsys.exit(main())"
    start = ["-c", program] if before else ["-m", "yplus_study"]
    return subprocess.Popen(
        [sys.executable, *start, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        **options,
    )


def run_yplus(*arguments, status=0, **options):
    process = start_yplus(*arguments, **options)
    output, _ = process.communicate(timeout=300)
    assert "Traceback" not in output, output
    assert process.returncode == status, output
    return output


def wait_for(condition):
    deadline = time.monotonic() + 180
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := condition():
                return found
        time.sleep(0.1)
    raise AssertionError("It did not happen in time.")
