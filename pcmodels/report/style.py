"""One style for every figure."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from pcmodels.report.fonts import add_fallbacks
from pcmodels.runtime.files import atomic

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999", "#B8A900")
LINES = ("-", "--", "-.", ":")
MARKERS = "osD^v<>PX"
GREY, LIGHT = "#555555", "#C4C4C4"
WIDTH = 8.0
RC: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "legend.frameon": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(RC):
        yield


def colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.wrap(text, width, break_on_hyphens=False)) or " "


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def legend(owner: Any, handles: list[Any], labels: list[str], width: int = 40, **options: Any) -> None:
    """Labels go in afterwards, since matplotlib would skip one that starts with an underscore."""
    box = owner.legend(handles, ["label"] * len(labels), **options)
    for text, label in zip(box.get_texts(), labels):
        text.set_text(wrapped(label, width))


def save(figure: Figure, folder: Path, name: str) -> None:
    """As PNG and PDF, without dates, so that a rerun gives the same bytes."""
    # Only TrueType outlines can be embedded as such, and a fallback may have others.
    with (
        warnings.catch_warnings(),
        matplotlib.rc_context({"pdf.fonttype": 3} if add_fallbacks(figure) else {}),
    ):
        warnings.filterwarnings("once", message="Glyph")
        with atomic(folder / f"{name}.png") as temporary:
            figure.savefig(temporary, format="png", dpi=150, pil_kwargs={"compress_level": 4})
        figure.set_layout_engine("none")  # laid out already
        with atomic(folder / f"{name}.pdf") as temporary:
            figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
