"""Work of Hydra's and MLflow's that would be the same in hundreds of tests, done only once."""

import copy
import dataclasses
import os
import shutil

from hydra._internal import config_loader_impl, defaults_list
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra

from yplus_study.config.files import config_dir
from yplus_study.io.locks import holding
from yplus_study.tracking import store


def compose_groups_once(patch):
    """Hydra merges each choice of the shipped config groups once, and then applies the values.

    A command with a config folder of the user's is composed in full.
    """
    list_defaults = config_loader_impl.create_defaults_list
    merge = ConfigLoaderImpl._compose_config_from_defaults_list
    lists, merged = {}, {}

    def is_shipped(repo):
        folders = [source.path for source in repo.get_sources() if source.scheme() == "file"]
        return folders == [str(config_dir())]

    def list_once(repo, config_name, overrides_list, **options):
        if not is_shipped(repo):
            return list_defaults(repo, config_name, overrides_list, **options)
        groups, values = [], []
        for override in (own for own in overrides_list if not own.is_sweep_override()):
            is_value = isinstance(override.value(), dict)
            is_value |= not repo.group_exists(override.key_or_group)
            (values if is_value else groups).append(override)
        key = config_name, *(override.input_line for override in groups), *options.items()
        if key not in lists:
            lists[key] = list_defaults(repo, config_name, groups, **options)
        return dataclasses.replace(lists[key], config_overrides=values)

    def merge_once(loader, defaults, repo):
        if not is_shipped(repo):
            return merge(loader, defaults, repo)
        if (key := repr(defaults)) not in merged:
            merged[key] = merge(loader, defaults, repo)
        return copy.deepcopy(merged[key])

    patch.setattr(config_loader_impl, "create_defaults_list", list_once)
    patch.setattr(ConfigLoaderImpl, "_compose_config_from_defaults_list", merge_once)


def ask_for_the_mode_only_of_sweeps(patch):
    """Hydra composes each config twice, the first time only to ask whether it is a sweep.

    Only an experiment or a user's own config can say so.
    """
    ask = Hydra.get_mode

    def get_mode(self, config_name, overrides):
        is_ours = config_name in ("config", "map", "survey", "simulate")
        may_sweep = not is_ours or any("experiment=" in text for text in overrides)
        return ask(self, config_name, overrides) if may_sweep else None

    patch.setattr(Hydra, "get_mode", get_mode)


def interpolate_defaults_only_if_any_asks(patch):
    """For each list of defaults, Hydra makes a config of all choices, which only ``${…}`` reads."""
    create = defaults_list._create_interpolation_map

    def if_needed(overrides, defaults, self_added):
        is_needed = any(default.is_interpolation() for default in defaults)
        return create(overrides, defaults, self_added) if is_needed else None

    patch.setattr(defaults_list, "_create_interpolation_map", if_needed)


def migrate_once(patch, empty):
    """MLflow takes seconds to create its tables, so stores start as copies of an ``empty`` one.

    Other processes, as in the test of a fresh store, create their own.
    """
    connect, pid = store._client, os.getpid()

    def from_a_copy(uri):
        path = store.sqlite_path(uri)
        if not path or path.exists() or os.getpid() != pid:
            return connect(uri)
        # All of pytest's workers share it, and the first to connect creates it.
        connect(f"sqlite:///{empty}")
        path.parent.mkdir(parents=True, exist_ok=True)
        # A command in another process may be creating this very store.
        with holding(path.with_name(f"{path.name}.lock")):
            if not path.exists():
                shutil.copyfile(empty, path)
        return connect(uri)

    patch.setattr(store, "_client", from_a_copy)
