"""python -m tests.capabilities: rewrite the manual's table of what each model supports."""

import re

from pcmodels.design.features import FEATURES
from pcmodels.models.registry import declarations
from tests.studies import ROOT

PAGE = ROOT / "docs" / "which-model.md"


def current_page():
    rows, every = ["| feature | models |", "|---|---|"], declarations()
    for feature, words in FEATURES.items():
        able = [f"`{about.name}`" for about in every if feature in about.supports]
        rows.append(f"| {words} | {'all' if len(able) == len(every) else ', '.join(able)} |")
    table = "\n".join(rows)
    return re.sub(
        r"(<!-- generated.*?-->).*(<!-- end -->)", rf"\1\n\n{table}\n\n\2", PAGE.read_text(), flags=re.S
    )


if __name__ == "__main__":
    PAGE.write_text(current_page())
