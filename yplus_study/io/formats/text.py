"""Text files in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from yplus_study.core.errors import YPlusError, require
from yplus_study.io.limits import MAX_TEXT_BYTES

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, with plain newlines, spaces and minus signs."""
    raw = _unpacked(path)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and separators, so this guess cannot change a number.
        text = "\0" if encoding else raw.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1a]", text):
        raise YPlusError(f"{path} is neither FITS nor text. Export it as FITS, ECSV or CSV.")
    text = re.sub(r"\r+\n?", "\n", re.sub("[\ufeff\u200b]", "", text))
    return re.sub("[\u00a0\u202f]", " ", text).replace("−", "-")


def _unpacked(path: Path) -> bytes:
    too_long = f"{path} is not FITS, and is over the limit of {MAX_TEXT_BYTES:,} bytes for text."
    require(path.stat().st_size <= MAX_TEXT_BYTES, too_long)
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
