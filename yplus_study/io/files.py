"""Finding input files, and writing output files whole or not at all."""

import errno
import glob
import gzip
import io
import json
import os
import re
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import charset_normalizer
from filelock import FileLock, SoftFileLock, Timeout

from yplus_study.core.errors import YPlusError, require

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
#: A marker file outlives a process that is killed. Whatever we wait for ends well within this.
_MARKER_SECONDS = 60.0
MAX_FILES, MAX_TEXT_BYTES = 100_000, 2**30
#: What editors and spreadsheets save text in.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def existing_file(path: str | Path, key: str) -> Path:
    """The path of a readable file, or a message that names the setting."""
    path = Path(path)
    require(path.exists(), f"{key}: there is no file {path}.")
    require(
        path.is_file(),
        f"{key}: {path} is not a file. Name a file, or several with a pattern such as '*.fits'. "
        "Export a CASA or MIRIAD image as FITS first.",
    )
    require(os.access(path, os.R_OK), f"{key}: {path} may not be read by this user.")
    require(path.stat().st_size, f"{key}: {path} is empty.")
    return path


def input_files(patterns: Any, *, checked: bool = True) -> list[Path]:
    """The files of ``data.path``, each once. A name is a pattern only if no file has it.

    Unless ``checked``, a file that is missing, empty or unreadable is returned all the same.
    """
    found: dict[Path, Path] = {}
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        names = [pattern]
        if not Path(pattern).exists() and any(mark in pattern for mark in "*?["):
            folder = Path(pattern).parent
            while not folder.is_dir():
                folder = folder.parent
            # Brackets in the name of an existing folder are not a pattern.
            inside = glob.glob(
                str(Path(pattern).relative_to(folder)), root_dir=folder, recursive=True
            )
            names = sorted(str(folder / name) for name in inside)
            require(names, f"data.path: no file matches {pattern}.")
        for name in names:
            path = existing_file(name, "data.path") if checked else Path(name)
            found.setdefault(path.resolve(), path)
    require(
        len(found) <= MAX_FILES,
        f"data.path names {len(found):,} files; the limit is {MAX_FILES:,}.",
    )
    return list(found.values())


def read_text(path: Path) -> str:
    """Return the text of a file, with plain newlines, spaces and minus signs.

    The text of an Excel workbook is its first sheet, with tabs between the cells.
    """
    matches = charset_normalizer.from_bytes(_unpacked(path), cp_isolation=_ENCODINGS, threshold=1)
    # The library ranks by how much the text looks like prose, which a column of − signs does not.
    found = max(
        matches, key=lambda x: x.encoding == "utf_8" and x.multi_byte_usage > 0, default=None
    )
    text = str(found).rstrip("\x1a")
    require(
        found is not None and not re.search(r"[\x00-\x08\x0e-\x1a]", text),
        f"{path} is neither FITS nor text. Export it as FITS, ECSV or CSV.",
    )
    text = re.sub(r"\r+\n?", "\n", re.sub("[\ufeff\u200b]", "", text))
    return re.sub("[\u00a0\u202f]", " ", text).replace("−", "-")


def _unpacked(path: Path) -> bytes:
    too_long = f"{path} is not FITS, and is over the limit of {MAX_TEXT_BYTES:,} bytes for text."
    require(path.stat().st_size <= MAX_TEXT_BYTES, too_long)
    if path.suffix.lower() == ".xlsx":
        return _first_sheet(path, too_long)
    raw = path.read_bytes()
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    try:
        with gzip.open(path) as file:
            # Seeking unpacks and keeps nothing, so a file that is too long costs no memory.
            require(file.seek(MAX_TEXT_BYTES + 1) <= MAX_TEXT_BYTES, too_long)
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise YPlusError(f"{path} is damaged or truncated ({error}). Copy it again.") from None


def _first_sheet(path: Path, too_long: str) -> bytes:
    import pandas as pd

    try:
        with zipfile.ZipFile(path) as book:
            size = sum(part.file_size for part in book.infolist())
        require(size <= MAX_TEXT_BYTES, too_long)
        sheet = pd.read_excel(path, header=None, dtype=str, na_filter=False, engine="openpyxl")
    except Exception as error:  # A damaged workbook raises all kinds.
        raise YPlusError(f"{path} cannot be read as a workbook: {error}") from None
    return str(sheet.to_csv(sep="\t", header=False, index=False)).encode()


def readable(text: str) -> str:
    """Return text that may hold a file's name, with any bytes that are not UTF-8 read as Latin-1.

    Python keeps such bytes as lone surrogates, which no figure, database or terminal takes.
    """
    return re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of ``path`` once it is completely written."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.part{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """A scratch folder that becomes ``path`` once it is completely filled."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.part")
    scratch.mkdir(parents=True)
    try:
        yield scratch
        scratch.rename(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write arrays as an npz file. It is made in memory, so that a full disk is a plain error."""
    import numpy as np  # A mistake in a config is refused without it.

    np.savez(archive := io.BytesIO(), **arrays)
    with replacing(path) as scratch:
        scratch.write_bytes(archive.getbuffer())


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write strict JSON: a NaN is a fault, not a value."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise YPlusError(f"{path} is not valid JSON: {error}") from None
    require(isinstance(content, dict), f"{path} does not hold a JSON object.")
    return dict(content)


@contextmanager
def holding(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold the lock at ``path``. If it is taken and ``wait`` is false, raise `filelock.Timeout`.

    The system frees the lock of a process that is killed. Where it has no locks, a marker file
    beside ``path`` stands in.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, blocking=wait))
        except Timeout:
            raise
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            marker = SoftFileLock(f"{path}.held", _MARKER_SECONDS, blocking=wait)
            try:
                stack.enter_context(marker)
            except Timeout:
                if not wait:
                    raise
        yield
