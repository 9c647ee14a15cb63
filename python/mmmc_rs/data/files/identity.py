"""When two spellings are one label."""

import contextlib
import re
import unicodedata
from datetime import UTC, datetime

PADDING = " \t\r\n\0\x1a\u00a0\u200b\u3000\ufeff"
MOMENT = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6}0*)?)?(?:Z|[-+]\d\d(?::?\d\d)?)?"


def identity(label: str) -> str:
    """What is left without padding, and without the choice of encoding or time zone."""
    label = unicodedata.normalize("NFC", label).strip(PADDING).strip().replace("\u00a0", " ")
    if re.fullmatch(MOMENT, label):
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(label)
            return str(moment.astimezone(UTC) if moment.tzinfo else moment).removesuffix(
                " 00:00:00"
            )
    return label
