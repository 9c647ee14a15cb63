"""From the bytes of a text file to Unicode: byte-order marks and code pages."""

import codecs
import re

from mmmc_rs.data.files.unpacking import Bytes
from mmmc_rs.errors import ModelError

_MARKS = {  # UTF-32's mark begins with UTF-16's, so it is tried first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def load(data: Bytes, encoding: str | None) -> Bytes:
    """A file's text, as UTF-8 or an unknown code page that extends ASCII."""
    start = data[:512]
    encoding = encoding or _wide_encoding(start)
    if encoding is None:
        if re.search(rb"[\x00-\x08]", start.partition(b"\n")[0]):
            raise ModelError(
                "This is not a CSV, TSV, Parquet, Excel, Stata, SPSS, SAS or R file. "
                "If it is text in an unusual encoding, give encoding=."
            )
        return data
    try:
        return str(data, encoding).encode()
    except LookupError:
        raise ModelError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        before = str(data[: getattr(error, "start", 0)], encoding, "replace")
        line = before.count("\n") + 1
        raise ModelError(f"Line {line} is not {encoding} text. Give the right encoding=.") from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def is_utf8(raw: bytes) -> bool:
    """Whether the bytes are valid UTF-8."""
    return raw.decode(errors="ignore").encode() == raw


def western(raw: bytes) -> str | None:
    """Bytes that are not UTF-8 as Windows-1252, or None if they look like another script.

    Western words have few accents in a row, and no symbols between their letters.
    """
    text = raw.decode("cp1252", errors="replace")
    foreign = re.search(r"\ufffd|[^\x00-\x7f]{4}|[a-z][£¥³¹¿¾¼½][a-z]|[ÃÂ][\x80-\xbf]", text)
    return None if foreign else text


def restore(cell: str) -> str:
    """A cell that was read with surrogate escapes, as UTF-8 or else as Windows-1252."""
    raw = cell.encode(errors="surrogateescape")
    return cell if is_utf8(raw) else raw.decode("cp1252", errors="replace")
