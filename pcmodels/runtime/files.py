"""Atomic writing, and the version that every stored file carries."""

import csv
import errno
import hashlib
import json
import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pcmodels.errors import DataError, suggestion

FORMAT_VERSION = 3


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Give a temporary path that replaces `path` only if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{os.getpid()}-{target.name}")
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def partial_files(folder: Path) -> list[Path]:
    """What `atomic` left in `folder` and below it when its process was killed."""
    return list(folder.rglob(".partial-[0-9]*-*"))


def user_path(text: str | Path) -> Path:
    """A leading ~ is a home folder if there is such a user, and otherwise part of the name."""
    return Path(os.path.expanduser(text))


def require_file(path: Path) -> None:
    if path.is_file():
        return
    if path.exists():
        raise DataError(f"{path} is not a file.")
    neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    hint = suggestion(path.name, neighbours) if neighbours else ""
    hint = hint if hint.startswith("Did") else "Paths are relative to the working directory."
    raise DataError(f"There is no file {path}. {hint}")


def is_future(path: Path) -> bool:
    """Whether it is dated later than now, as a copy from another machine may be."""
    return path.exists() and max(path.stat().st_mtime, path.lstat().st_mtime) > time.time()


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def explained(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "The disk is full, or your quota is used up. Free some space, and run again."
    return str(error)


def write_text(path: str | Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def versioned(content: Mapping[str, Any]) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1)


def unversioned(text: str | bytes, source: object) -> dict[str, Any]:
    content: dict[str, Any] = json.loads(text)
    version = content.pop("format_version", None)
    if not isinstance(version, int):
        raise DataError(f"{source} was not written by pcmodels: it has no format version.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{source} has format version {version}, and this pcmodels reads up to {FORMAT_VERSION}. "
            "Upgrade pcmodels."
        )
    return content


def write_json(path: str | Path, content: Mapping[str, Any]) -> None:
    write_text(path, versioned(content))


def read_json(path: str | Path) -> dict[str, Any]:
    return unversioned(Path(path).read_bytes(), path)


def write_csv(path: str | Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write numbers at full precision, and text so that no spreadsheet takes it for a formula."""
    with atomic(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, str) and (value[:1] in ("\t", "\r") or value.lstrip()[:1] in ("=", "+", "-", "@")):
        return "'" + value
    return value
