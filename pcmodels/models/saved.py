"""Opening a saved fit, which takes the registry."""

from pathlib import Path

from pcmodels.fitting.fit import Fit
from pcmodels.fitting.stored import read_fit
from pcmodels.models.registry import build_model


def load_fit(path: str | Path) -> Fit:
    """Open a saved fit. No pickle is involved, and files of earlier releases open too.

    Args:
        path: a file from `Fit.save`, or the workflow's results/analyses/NAME/fit.parquet.

    Returns:
        The `Fit`, with all that it could do when it was saved.

    Raises:
        DataError: the file is not a saved fit, or comes from a later version.

    Example:
        >>> pcm.PanelPseudo("count ~ x").fit(pcm.JointPanelGenerator().draw()).save("fit.parquet")
        >>> pcm.load_fit("fit.parquet").model.formula
        'count ~ x'
    """
    return Fit(read_fit(path, build_model))
