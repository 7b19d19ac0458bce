"""Every command and public function, on a small field and on a larger one."""

import warnings
from pathlib import Path

import yplus_study as yp
from benchmarks.speed.timing import YPLUS, best, command, write_cube

SHAPES = {"small": (10, 10), "large": (60, 100)}


def commands(name):
    """The first of these is the one with which the others are compared."""
    data, folder = f"data.path={name}.fits", f"{name}_run"
    return {
        "yplus": (data, f"hydra.run.dir={folder}"),
        "yplus inspect": ("inspect", f"{name}.fits"),
        "yplus init": ("init", f"{name}.fits", "--output", f"{name}.yaml"),
        "yplus lines": ("lines", "4GHz", "8GHz"),
        "yplus check": ("check", data),
        "yplus map": ("map", data),
        "yplus survey": ("survey", data),
        "yplus stack": ("stack", data),
        "yplus compare": ("compare", folder, "--output", f"{name}_compared"),
        "yplus rerun": ("rerun", folder),
        "yplus upload": ("upload", folder),
    }


def functions(name):
    path = f"{name}.fits"
    return {
        "measure": lambda: yp.measure(path),
        "read": lambda: yp.read(path),
        "check": lambda: yp.check(path),
        "five_averages": lambda: yp.five_averages(path),
        "measure_map": lambda: yp.measure_map(path),
        "measure_survey": lambda: yp.measure_survey(path),
        "stack_transitions": lambda: yp.stack_transitions(path),
        "load": lambda: yp.load(f"{name}_run"),
    }


def bench_every():
    """Return a table of times, in units of one run or of one call of ``measure``."""
    columns = []
    for name, shape in SHAPES.items():
        write_cube(f"{name}.fits", yp.synthetic_field(seed=7, shape=shape).cube, RESTFRQ=5.00892e9)
        with warnings.catch_warnings(action="ignore"):
            yp.measure(f"{name}.fits")  # Compiles the kernels.
            works = {key: command(*YPLUS, *own) for key, own in commands(name).items()}
            cells = {}
            for group in works, functions(name):
                seconds = {key: best(work, 1) for key, work in group.items()}
                first = next(iter(seconds.values()))
                cells |= {key: f"{t / first:.2f}× ({t:.2g} s)" for key, t in seconds.items()}
        columns.append(cells)
        Path(f"{name}.fits").unlink()
    rows = [f"| `{key}` | {' | '.join(own[key] for own in columns)} |" for key in columns[0]]
    return "\n".join(["| Work | Small | Large |", "|---|--:|--:|", *rows])
