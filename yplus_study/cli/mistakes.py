"""What Hydra cannot make sense of, as a line or two that lead to the fix."""

import difflib
import re

from hydra.errors import MissingConfigException, OverrideParseException

from yplus_study.cli.main import SUBCOMMANDS
from yplus_study.config.hydra_schema import settings_of
from yplus_study.config.schema import CommonConfig, SimulateConfig
from yplus_study.config.study import nearest
from yplus_study.core.errors import YPlusError, require

_LIST = "Quote a list, as in 'windows.helium=[-135,-110]'."


def refuse_false_flags(arguments: list[str], schema: type[CommonConfig]) -> None:
    """Hydra's parser would answer these with nothing but its own usage."""
    groups = {key.partition(".")[0] for key in _keys(schema)} | {"hydra", "output"}
    for argument in arguments:
        require(not re.match(r"-[\d.]", argument), f"Cannot understand {argument!r}. {_LIST}")
        if argument.startswith("--") and re.split("[.=]", argument[2:])[0] in groups:
            key = argument[2:].partition("=")[0]
            key = "hydra.run.dir" if key == "output" else key
            raise YPlusError(f"Settings have no dashes. Write {key}=VALUE.")


def explain(error: Exception, schema: type[CommonConfig]) -> str:
    """The message for an error of Hydra, OmegaConf or YAML."""
    if isinstance(error, MissingConfigException) and str(error.missing_cfg_file).startswith(
        "data/"
    ):
        return "data is file, demo, demo_varying or demo_survey. A file is given as data.path=FILE."
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"{group} has no option {name!r}. Choose one of {', '.join(error.options)}."
    if isinstance(error, OverrideParseException):
        return f"Cannot understand {error.override!r}. {_syntax_hint(str(error.override))}"
    chain: list[BaseException] = [error]
    while cause := chain[-1].__cause__:
        chain.append(cause)
    text = "\n".join(map(str, chain))
    if several := re.search(r"Ambiguous value for argument '([^=]*)=(.*)'", text):
        key, values = several.groups()
        return f"{key} has several values. Add -m to sweep, or give a list: '{key}=[{values}]'."
    if "not a ListConfig" in text and (scalar := re.search(r"full_key: (\S+)", text)):
        return f"{scalar[1]} takes a list. {_LIST}"
    unknown = re.search(r"Could not override '([^']+)'", text)
    if "not in '" in text or "is not in struct" in text:
        unknown = unknown or re.search(r"full_key: (\S+)", text)
    if unknown and not unknown[1].startswith("hydra"):
        return _unknown_key(unknown[1], schema)
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    kept = [line for line in lines if not re.match(r"(object|reference)_type|Set the env", line)]
    return " ".join(dict.fromkeys(kept[:6])).replace("full_key:", "Setting:")


def _syntax_hint(word: str) -> str:
    if "=" in word.strip("=") or word.endswith("]"):
        return _LIST
    if close := difflib.get_close_matches(word, SUBCOMMANDS, n=1):
        return f"Did you mean yplus {close[0]}? A subcommand comes first."
    if re.search(r"/|\.(fits?|sdfits|gz|txt|dat|csv|ecsv)$", word, re.IGNORECASE):
        return "The input is given as data.path=FILE."
    return "Settings are KEY=VALUE with no spaces, as in data.path=FILE. See yplus --help."


def _keys(schema: type[CommonConfig]) -> list[str]:
    return [declared.key for declared in settings_of(schema)] + ["experiment", "launcher"]


def _unknown_key(key: str, schema: type[CommonConfig]) -> str:
    """The message for a key that is no setting, with the nearest one that is."""
    known = _keys(schema)
    close = "hydra.run.dir" if key.startswith("out") else nearest(key, known)
    command = "yplus simulate" if schema is SimulateConfig else "yplus"
    hint = f"Did you mean {close}?" if close else f'"{command} --cfg job" lists them all.'
    return f"There is no setting {key}. {hint}"
