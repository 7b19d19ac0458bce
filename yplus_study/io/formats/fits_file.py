"""Opening FITS files safely, and reading keywords that may be missing or damaged."""

import bz2
import gzip
import io
import math
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from astropy.io import fits

from yplus_study.core.errors import YPlusError, require
from yplus_study.io.limits import MAX_HEADER_BYTES, MAX_UNPACKED_BYTES

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
_SMALL_BYTES = 2**20
_RECORD_BYTES = 2880
#: A record in which one of the cards of 80 bytes is END.
_END = re.compile(rb"(?s)(?:.{80})*?END(?![A-Z0-9_-])")
#: The best ratio that the deflate format can reach.
_MAX_GZIP_RATIO = 1032
#: What astropy, and the decompressors under it, raise for a damaged file.
_DAMAGE = (
    *(OSError, EOFError, zlib.error, fits.VerifyError, ArithmeticError, AssertionError),
    *(AttributeError, LookupError, MemoryError, RuntimeError, TypeError, ValueError),
)


def _opener(path: Path) -> Any:
    with path.open("rb") as file:
        return _OPENERS.get(file.read(2))


def is_fits(path: Path) -> bool:
    """Whether the file starts as FITS does, whatever its name."""
    try:
        with (_opener(path) or open)(path, "rb") as file:
            return bool(file.read(6) == b"SIMPLE")
    except (OSError, EOFError, zlib.error):
        return False


@contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """The file's HDUs, with images unscaled. Any damage met inside the block becomes a message."""
    try:
        with warnings.catch_warnings():
            # astropy's remarks on old dialects are noise. What matters is checked here.
            warnings.simplefilter("ignore")
            with (_opener(path) or open)(path, "rb") as file, _hdus_in(file, path) as hdus:
                for hdu in hdus:
                    _check_size(path, hdu)
                yield hdus
    except YPlusError:
        raise
    except _DAMAGE as error:
        raise YPlusError(
            f"{path} is damaged or truncated, and cannot be read as FITS ({error}). "
            "Copy or export it again."
        ) from None


def _hdus_in(file: Any, path: Path) -> fits.HDUList:
    if _opener(path):
        return fits.HDUList.fromstring(_unpacked(file, path), do_not_scale_image_data=True)
    _read_header(file, path)
    file.seek(0)
    # A mapped file stays open, and a list of small files may be thousands long.
    memmap = None if path.stat().st_size > _SMALL_BYTES else False
    return fits.open(file, do_not_scale_image_data=True, memmap=memmap)


def _read_header(file: Any, path: Path, start: bytes = b"") -> bytes:
    """Read up to the END card. astropy would look for that through a file of any size."""
    records = [start + file.read(_RECORD_BYTES - len(start))]
    while not _END.match(records[-1]):
        require(
            records[-1] and len(records) * _RECORD_BYTES < MAX_HEADER_BYTES,
            f"{path} is damaged or truncated: a header has no END card within the limit of "
            f"{MAX_HEADER_BYTES:,} bytes. Copy or export it again.",
        )
        records.append(file.read(_RECORD_BYTES))
    return b"".join(records)


def _unpacked(file: Any, path: Path) -> bytes:
    """Unpack as much as the headers claim. Whatever follows the last HDU is left unread."""
    unpacked, start = io.BytesIO(), b""
    while not unpacked.tell() or (start := file.read(8)) == b"XTENSION":
        unpacked.write(text := _read_header(file, path, start))
        header = fits.Header.fromstring(text.decode("latin-1"))
        size, most = int(header.data_size_padded), path.stat().st_size * _MAX_GZIP_RATIO
        _require_room(path, size, size if _opener(path) is bz2.open else most)
        _require_unpackable(path, unpacked.tell() + size)
        end = unpacked.tell() + size
        while chunk := file.read(min(end - unpacked.tell(), 2**24)):
            unpacked.write(chunk)
        if end - unpacked.tell() > size - header.data_size:
            raise EOFError("its data end early")
        unpacked.write(bytes(end - unpacked.tell()))
    return unpacked.getvalue()


def _check_size(path: Path, hdu: Any) -> None:
    """Refuse a header that claims more than the file can hold, before anything is allocated."""
    if isinstance(hdu, fits.CompImageHDU):
        _require_unpackable(path, math.prod(hdu.shape) * abs(hdu.header["BITPIX"]) // 8)
    elif not _opener(path):
        _require_room(path, int(hdu.size), path.stat().st_size - hdu.fileinfo()["datLoc"])


def _require_room(path: Path, claimed: int, room: int) -> None:
    require(claimed >= 0, f"{path} is damaged: its header gives a negative size.")
    require(
        claimed <= room,
        f"{path} is truncated: its header claims {claimed:,} bytes of data, and the file has "
        f"{path.stat().st_size:,} in all. Copy or export it again.",
    )


def _require_unpackable(path: Path, size: int) -> None:
    require(
        size <= MAX_UNPACKED_BYTES,
        f"{path} would unpack to {size:,} bytes; the limit for compressed data is "
        f"{MAX_UNPACKED_BYTES:,}. Uncompress it first.",
    )


class Keywords:
    """A header, with the user's ``data.header`` laid over it. A null there removes a keyword."""

    def __init__(self, name: str, *headers: fits.Header, overrides: Mapping[str, Any]) -> None:
        self.name = name
        self.values: dict[str, Any] = {}
        self.history: list[str] = []
        for header in headers:
            self.history += [card.image[8:] for card in header.cards if card.keyword == "HISTORY"]
            for card in reversed(header.cards):
                try:
                    self.values[card.keyword] = card.value
                except fits.VerifyError:
                    self.values[card.keyword] = card.image[9:].split("/")[0].strip()
        self.overrides = {str(key).upper(): value for key, value in overrides.items()}
        self.values.update(self.overrides)

    def text(self, *keys: str) -> str:
        """The first of the keywords that has a value, or an empty string."""
        for key in keys:
            value = self.values.get(key)
            if value is not None and not isinstance(value, fits.Undefined) and str(value).strip():
                return str(value).strip()
        return ""

    def number(self, *keys: str) -> float | None:
        """The first of the keywords that has a value, which must be a finite number."""
        for key in filter(self.text, keys):
            try:
                value = float(self.text(key).upper().replace("D", "E"))
            except ValueError:
                value = math.nan
            require(
                math.isfinite(value),
                f"{self.name}: {key} is {self.text(key)!r}, not a number. Set "
                f"+data.header.{key}=VALUE.",
            )
            return value
        return None

    def required(self, key: str) -> float:
        value = self.number(key)
        if value is None:
            raise YPlusError(f"{self.name} has no {key}. Supply it with +data.header.{key}=VALUE.")
        return value

    def positive(self, *keys: str) -> float | None:
        """The first of the keywords above zero. Writers put 0, −1 or text for "unknown"."""
        return next((value for key in keys if (value := self.known(key)) and value > 0), None)

    def known(self, *keys: str) -> float | None:
        """The first of the keywords that is a number. Any that is damaged is passed over."""
        for key in filter(self.text, keys):
            with suppress(YPlusError):
                return self.number(key)
        return None
