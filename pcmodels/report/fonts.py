"""Installed fonts for the characters that a figure's own font lacks."""

import functools
from collections.abc import Iterator

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def add_fallbacks(figure: Figure) -> bool:
    """Says whether any was needed."""
    added = False
    for text in figure.findobj(lambda artist: isinstance(artist, Text) and not artist.get_text().isascii()):
        assert isinstance(text, Text)
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking = sorted(
            {char for char in text.get_text() if char.isprintable() and not own.get_char_index(ord(char))}
        )
        if families := list(dict.fromkeys(filter(None, map(family_with, lacking)))):
            text.set_fontfamily([*text.get_fontfamily(), *families])
            added = True
    return added


@functools.cache
def family_with(char: str) -> str | None:
    for path, font in _installed():
        if font.get_char_index(ord(char)):
            font_manager.fontManager.addfont(path)  # its list of fonts may be older than this one
            return str(font.family_name)
    return None


def _installed() -> Iterator[tuple[str, FT2Font]]:
    for path in _paths():
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        if font.scalable and "Last Resort" not in font.family_name and "Emoji" not in font.family_name:
            yield path, font


@functools.cache
def _paths() -> list[str]:
    """Upright sans-serif faces first."""
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("Sans" not in path, "Bold" in path, path))
