"""The errors and warnings that pcmodels raises."""

import difflib
from collections.abc import Iterable

WARNING = "Warning: "


class DataError(ValueError):
    """The data are wrong or ambiguous."""


class FitError(ValueError):
    """The estimating equations have no usable solution."""


class UnfittableError(DataError, FitError):
    """The data show, before any fitting, that there can be no solution."""


class ConfigError(ValueError):
    """A setting or a formula is wrong."""


class DataWarning(UserWarning):
    """Something was assumed about the data, or left out of them."""


class FitWarning(UserWarning):
    """The fit has a solution, but needs care."""


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists the choices."""
    options = list(dict.fromkeys(choices))
    by_case = {option.casefold(): option for option in options}
    close = difflib.get_close_matches(str(word).casefold(), by_case, n=1)
    if close:
        return f"Did you mean '{by_case[close[0]]}'?"
    return f"Choose from: {listing(options, 30)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def counted(number: int, noun: str) -> str:
    """A number with its noun, in the plural where needed."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shorten(text: object, most: int = 60) -> str:
    """Text from a file, made fit for a one-line message."""
    printable = "".join(char if char.isprintable() else "?" for char in str(text)[: most + 1])
    return printable if len(printable) <= most else printable[: most - 3] + "..."


def warning_note(text: str) -> str:
    """Mark a note as one that a reader must not miss."""
    return WARNING + text


def is_warning(note: str) -> bool:
    return note.startswith(WARNING)


def shown_note(note: str) -> str:
    return note if is_warning(note) else f"Note: {note}"
