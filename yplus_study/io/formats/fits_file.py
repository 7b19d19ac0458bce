"""Opening FITS files safely, and reading keywords that may be missing or damaged."""

import bz2
import gzip
import math
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from astropy.io import fits

from yplus_study.core.errors import YPlusError, require
from yplus_study.io.limits import MAX_UNPACKED_BYTES

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}
_SMALL_BYTES = 2**20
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
            # A mapped file stays open, and a list of small files may be thousands long.
            options = {"memmap": None if path.stat().st_size > _SMALL_BYTES else False}
            with (
                path.open("rb") as file,
                fits.open(file, do_not_scale_image_data=True, **options) as hdus,
            ):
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


def _check_size(path: Path, hdu: Any) -> None:
    """Refuse a header that claims more than the file can hold, before anything is allocated."""
    claimed, on_disk, opener = int(hdu.size), path.stat().st_size, _opener(path)
    require(claimed >= 0, f"{path} is damaged: its header gives a negative size.")
    if isinstance(hdu, fits.CompImageHDU):
        claimed = math.prod(hdu.shape) * abs(hdu.header["BITPIX"]) // 8
    elif opener is not bz2.open:
        room = on_disk * _MAX_GZIP_RATIO if opener else on_disk - hdu.fileinfo()["datLoc"]
        require(
            claimed <= room,
            f"{path} is truncated: its header claims {claimed:,} bytes of data, and the file has "
            f"{on_disk:,} in all. Copy or export it again.",
        )
        if not opener:
            return
    require(
        claimed <= MAX_UNPACKED_BYTES,
        f"{path} would unpack to {claimed:,} bytes; the limit for compressed data is "
        f"{MAX_UNPACKED_BYTES:,}. Uncompress it first.",
    )


class Keywords:
    """A header, with the user's ``data.header`` laid over it. A null there removes a keyword."""

    def __init__(self, name: str, *headers: fits.Header, overrides: Mapping[str, Any]) -> None:
        self.name = name
        self.values: dict[str, Any] = {}
        for header in headers:
            for card in reversed(header.cards):
                try:
                    self.values[card.keyword] = card.value
                except fits.VerifyError:
                    self.values[card.keyword] = card.image[9:].split("/")[0].strip()
        self.values.update({str(key).upper(): value for key, value in overrides.items()})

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
