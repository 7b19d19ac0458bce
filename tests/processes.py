"""The command in a process of its own: a new interpreter, or a fork, which spares the imports."""

import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import chdir
from unittest import mock

from yplus_study.cli.main import main


def call_yplus(*arguments, cwd):
    """The command in this process, for where the ``yplus`` fixture cannot be had."""
    with chdir(cwd), mock.patch("sys.argv", ["yplus", *map(str, arguments)]):
        assert main() == 0


class Fork:
    """As much of `subprocess.Popen` as the tests use, for a fork that runs the command."""

    def __init__(self, arguments, cwd, env, preexec_fn=lambda: None):
        ours, theirs = os.pipe()

        def run():
            for number in (1, 2):
                os.dup2(theirs, number)
            sys.stdout = sys.stderr = os.fdopen(theirs, "w", buffering=1, encoding="utf-8")
            sys.argv = ["yplus", *arguments]
            os.chdir(cwd)
            os.environ.update(env)
            preexec_fn()
            sys.exit(main())

        self._process = multiprocessing.get_context("fork").Process(target=run)
        self._process.start()
        os.close(theirs)
        self.stdout = os.fdopen(ours, encoding="utf-8")

    @property
    def returncode(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self._process.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self, timeout):
        self._process.join(timeout)
        assert self.returncode is not None, "The command did not end in time."
        with self.stdout:
            return self.stdout.read(), None


def start_yplus(*arguments, cwd, env=None, fresh=False, **options):
    """Start the command, in a new interpreter if it must be ``fresh``."""
    if not fresh:
        return Fork(list(map(str, arguments)), cwd, env or {}, **options)
    return subprocess.Popen(
        [sys.executable, "-m", "yplus_study", *map(str, arguments)],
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
