"""Between what users type and what Hydra accepts, and back again for its errors."""

import difflib
import re
from dataclasses import asdict
from pathlib import Path

from hydra.errors import MissingConfigException, OverrideParseException

from yplus_study.config.checks import flatten
from yplus_study.config.schema import CommonConfig
from yplus_study.tracking.uri import refuse_credentials

#: Keys whose values are free text, in which Hydra's grammar allows few characters.
_TEXT_KEY = re.compile(
    r"\+{0,2}(\w+\.path|field\.hii_regions|catalog\.(maps|columns)\.\w+|cache_dir"
    r"|data\.(source|unit|spectral_unit|rest_frequency)|tracking\.(uri|experiment)"
    r"|hydra\.(run|sweep)\.dir)"
)


def prepare(arguments: list[str]) -> list[str]:
    """Quote paths and names for Hydra, put its flags first, and refuse credentials."""
    flags, overrides = [], []
    for argument in arguments:
        refuse_credentials(argument)
        key, equals, value = argument.partition("=")
        if argument.startswith("-") or not (equals or argument.startswith("~")):
            flags.append(argument)
        else:
            overrides.append(
                f"{key}={_quoted(key, value)}" if _TEXT_KEY.fullmatch(key) else argument
            )
    return flags + overrides


def _quoted(key: str, value: str) -> str:
    if value in ("", "null") or re.fullmatch(r"""(['"]).*\1""", value):
        return value
    is_file = not key.startswith("hydra") and _exists(value)
    if not is_file and value.startswith("[") and value.endswith("]"):
        items = value[1:-1]
        return value if re.search("['\"]", items) else f"[{_each_quoted(items)}]"
    if is_file:
        return _quote(value.replace("${", "\\${"))
    if key.endswith("dir"):
        return _quote(str(Path(value).expanduser()) if value.startswith("~") else value)
    # What is left with commas in it is a sweep, unless it is an interpolation.
    return _quote(value) if "${" in value or key.startswith("tracking") else _each_quoted(value)


def _exists(value: str) -> bool:
    try:
        return Path(value).expanduser().exists()
    except (OSError, RuntimeError):
        return False


def _each_quoted(items: str) -> str:
    return ",".join(item if item == "null" else _quote(item.strip()) for item in items.split(","))


def _quote(text: str) -> str:
    # In Hydra's quotes, a backslash is special only before a quote.
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + "\\" * len(m[2]) + m[2], text) + "'"


def explain(error: Exception, schema: type[CommonConfig]) -> str:
    """An error of Hydra, OmegaConf or YAML as a line or two that lead to the fix."""
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"{group} has no option {name!r}. Choose one of {', '.join(error.options)}."
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot understand {error.override!r}. Settings are KEY=VALUE, as in "
            "data.path=FILE, and "
            "a list is quoted, as in 'windows.helium=[-135,-110]'. See yplus --help."
        )
    chain: list[BaseException] = [error]
    while cause := chain[-1].__cause__:
        chain.append(cause)
    text = "\n".join(map(str, chain))
    if sweep := re.search(r"Ambiguous value for argument '([^=]*)", text):
        return f"{sweep[1]} has several values. Add -m to sweep over them, or brackets for a list."
    unknown = re.search(r"Could not override '([^']+)'", text)
    if "not in '" in text or "is not in struct" in text:
        unknown = unknown or re.search(r"full_key: (\S+)", text)
    if unknown and not unknown[1].startswith("hydra"):
        return _unknown_key(unknown[1], schema)
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    kept = [line for line in lines if not re.match(r"(object|reference)_type|Set the env", line)]
    return " ".join(dict.fromkeys(kept[:6])).replace("full_key:", "Setting:")


def _unknown_key(key: str, schema: type[CommonConfig]) -> str:
    if key.startswith("data.header."):
        return f"A header keyword is added with a plus: +{key}=VALUE."
    known = [name for name, _ in flatten(asdict(schema()))] + ["experiment", "launcher"]
    close = difflib.get_close_matches(key, known, n=1)
    close = close or [name for name in known if name.endswith(f".{key}")]
    hint = f"Did you mean {close[0]}?" if close else '"yplus --cfg job" lists them all.'
    return f"There is no setting {key}. {hint}"
