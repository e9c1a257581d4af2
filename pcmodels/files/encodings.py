"""Bytes to UTF-8, for data and config files alike."""

import codecs
import re

from pcmodels.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def to_utf8(raw: bytes, source: str, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The text as UTF-8, and a note if its code page had to be guessed. What the file marks comes first."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _unmarked_utf16(raw)
    if marked is None and (raw.startswith(codecs.BOM_UTF8) or _is_utf8(raw)):
        marked = "utf-8"
    if marked is None and encoding is None:
        _refuse_damaged_utf8(raw, source)
    chosen = marked or encoding or _guess_code_page(raw)
    if marked != "utf-8" or not _is_utf8(raw):
        try:
            raw = raw.decode(chosen).encode()
        except (UnicodeError, LookupError) as error:
            raise DataError(
                f"{source} is not {chosen} text ({error}). Set `encoding`, or save it as UTF-8."
            ) from None
    while raw.startswith(codecs.BOM_UTF8):
        raw = raw[len(codecs.BOM_UTF8) :]
    if b"\0" in raw:
        raise DataError(
            f"{source} is not a text file: it holds NUL bytes. Check its extension, or export it again."
        )
    if marked or encoding:
        return raw, None
    word = re.search(rb"[A-Za-z]{0,12}[\x80-\xff]+[A-Za-z]{0,12}", raw)
    example = word[0].decode(errors="replace")[:30] if word else ""
    return (
        raw,
        f"{source} is not UTF-8, and was read as {chosen}. If '{example}' looks wrong, set `encoding`.",
    )


def _is_utf8(raw: bytes) -> bool:
    if raw.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(raw), 2**24):
            decoder.decode(raw[start : start + 2**24], final=start + 2**24 >= len(raw))
    except UnicodeDecodeError:
        return False
    return True


def _refuse_damaged_utf8(raw: bytes, source: str) -> None:
    """Read as a code page, UTF-8 with a few bad bytes would have every accent garbled."""
    text = raw.decode(errors="surrogateescape")
    bad = [match.start() for match in re.finditer("[\udc80-\udcff]", text)]
    if len(text) - len(text.encode("ascii", errors="ignore")) - len(bad) >= 2 * len(bad):
        line = text.count("\n", 0, bad[0]) + 1
        raise DataError(
            f"{source}, line {line}: a byte that is not UTF-8, in a file that otherwise is. Retype that text."
        )


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[0:2000:2], raw[1:2000:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return name
    return None


def _guess_code_page(raw: bytes) -> str:
    """Western text has its accents one or two at a time. Other scripts come in runs, and need a detector."""
    import charset_normalizer

    first = re.search(rb"[\x80-\xff]", raw)
    start = max(0, (first.start() if first else 0) - 1000)
    sample = raw[start : start + 200_000]
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample.rsplit(b"\n", 1)[0]).best()
    return best.encoding if best else "latin-1"
