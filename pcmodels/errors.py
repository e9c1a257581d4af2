"""The errors and warnings that pcmodels raises."""

import difflib
from collections.abc import Iterable

WARNING = "Warning: "


class DataError(ValueError):
    """The data are wrong or ambiguous.

    The message lists every problem, with its file, row, column and subject, and what to do.

    Example:
        >>> try:
        ...     pcm.read_study(visits="absent.csv", id="id", time="t")
        ... except pcm.DataError as error:
        ...     print(str(error).split(". ")[0])
        There is no file absent.csv
    """


class FitError(ValueError):
    """The estimating equations have no usable solution.

    The message names the stage of the fit and the likely covariate.

    Example:
        >>> try:
        ...     pcm.PanelRate("count ~ I(0 * x)").fit(pcm.JointPanelGenerator().draw())
        ... except pcm.FitError as error:
        ...     print(str(error).split(". ")[0])
        'I(0 * x)' is constant, so the response fit is singular
    """


class UnfittableError(DataError, FitError):
    """The data show, before any fitting, that there can be no solution."""


class ConfigError(ValueError):
    """A setting or a formula is wrong.

    The message suggests the nearest valid choice.

    Example:
        >>> try:
        ...     pcm.PanelRate("count ~ x", intervals="walt")
        ... except pcm.ConfigError as error:
        ...     print(str(error).split(". ")[0])
        `intervals` cannot be 'walt'
    """


class UnsupportedError(ConfigError, DataError):
    """The model cannot do what the formula, the settings or the data ask of it."""


class UnknownSettingError(ConfigError, TypeError):
    """To Python, an unexpected keyword is a TypeError."""


class DataWarning(UserWarning):
    """Something was assumed about the data, or left out of them.

    Its text is also in the `notes` of the study or fit.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", pcm.DataWarning)  # stop, rather than warn
    """


class FitWarning(UserWarning):
    """The fit has a solution, but needs care.

    Its text is also in the `warnings` of the fit.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", pcm.FitWarning)  # stop, rather than warn
    """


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
