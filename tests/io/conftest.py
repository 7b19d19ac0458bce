import pytest

from yplus_study.config.schema import DataConfig, FieldConfig
from yplus_study.io.sky.field import select_field
from yplus_study.io.spectra.read import read_observation


@pytest.fixture(scope="session")
def read():
    """Read a file, or a list of them, into memory, with any ``data`` settings."""

    def read_field(path, field=None, **settings):
        paths = [str(item) for item in path] if isinstance(path, list) else str(path)
        observation = read_observation(DataConfig(path=paths, **settings))
        return select_field(observation, FieldConfig(**field or {}))

    return read_field
