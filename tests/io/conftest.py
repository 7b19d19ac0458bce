import pytest

from yplus_study.io.sky.field import select_field
from yplus_study.io.spectra.read import read_observation
from yplus_study.settings.groups import DataSettings, FieldSettings


@pytest.fixture(scope="session")
def read():
    """Read a file, or a list of them, into memory, with any ``data`` settings."""

    def read_field(path, field=None, **settings):
        paths = [str(item) for item in path] if isinstance(path, list) else str(path)
        observation = read_observation(DataSettings(path=paths, **settings))
        return select_field(observation, FieldSettings(**field or {}))

    return read_field
