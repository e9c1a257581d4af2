"""The models. Each is one module or folder, and one line in `registry`."""

from pcmodels.design.features import name_alternatives_from
from pcmodels.models.registry import declarations

name_alternatives_from(declarations)
