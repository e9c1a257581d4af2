"""Formulas. They are Python in part, so only known functions and plain operators are let through."""

import ast
import functools
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from pcmodels.arrays import Array
from pcmodels.data.columns import Column
from pcmodels.errors import ConfigError, DataError, suggestion

_ELEMENTWISE = "log log1p log2 log10 exp expm1 sqrt abs minimum maximum where clip floor ceil round sin cos"
_NUMPY = {name: getattr(np, name) for name in _ELEMENTWISE.split()}
_FACTOR_MAKERS = ("C", "factor")
_FUNCTIONS = (
    *_NUMPY,
    *(f"np.{name}" for name in _NUMPY),
    *_FACTOR_MAKERS,
    *[
        "I",
        "Q",
        "center",
        "scale",
        "standardize",
        "poly",
        "bs",
        "cr",
        "cs",
        "Treatment",
        "Sum",
        "Helmert",
        "Poly",
        "Diff",
    ],
    *(f"contr.{name}" for name in ("treatment", "sum", "helmert", "poly", "diff", "SAS")),
)
_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple, ast.keyword),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.Load),
)
_PLAIN_SUM = re.compile(r"\s*[^\W\d]\w*(\s*\+\s*[^\W\d]\w*)*\s*")


@dataclass(frozen=True)
class Uses:
    """The columns that an expression reads, and those of them that it declares categorical."""

    names: tuple[str, ...]
    factors: frozenset[str] = frozenset()


def split(formula: str) -> tuple[str, str]:
    left, right = formula.split("~")
    if not left.strip():
        raise ConfigError(f"The formula '{formula}' needs a response left of the ~.")
    return left.strip(), right.strip() or "1"


def response_names(left: str) -> list[str]:
    return [part.strip().strip("`") for part in re.split(r"\+(?=(?:[^`]*`[^`]*`)*[^`]*$)", left)]


@functools.lru_cache(maxsize=256)
def covariates_of(right: str) -> Uses:
    if right == "1":
        return Uses(())
    if _PLAIN_SUM.fullmatch(right):  # spares importing formulaic
        return Uses(tuple(dict.fromkeys(name.strip() for name in right.split("+"))))
    uses = [_factor_uses(factor) for term in _parse(right) for factor in term.factors]
    names = dict.fromkeys(name for use in uses for name in use.names)
    return Uses(tuple(names), frozenset(name for use in uses for name in use.factors))


def covariates_in(formulas: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Each covariate's name, and whether it is declared categorical."""
    for formula in formulas:
        uses = covariates_of(split(formula)[1])
        yield from ((name, name in uses.factors) for name in uses.names)


def _factor_uses(factor: Any) -> Uses:
    if factor.eval_method.value == "python":
        return expression_uses(factor.expr)
    return Uses((factor.expr,) if factor.eval_method.value == "lookup" else ())


def lone_terms(right: str) -> dict[str, tuple[str, ...]]:
    """The formula's terms that use one column, which no other term uses."""
    if right == "1" or _PLAIN_SUM.fullmatch(right):
        return {name: (name,) for name in covariates_of(right).names}
    uses = {
        ":".join(factor.expr for factor in term.factors): tuple(
            name for f in term.factors for name in _factor_uses(f).names
        )
        for term in _parse(right)
    }
    times_used = Counter(name for names in uses.values() for name in set(names))
    return {term: names for term, names in uses.items() if len(set(names)) == 1 and times_used[names[0]] == 1}


def term_sizes(right: str, levels: Mapping[str, int]) -> int:
    """About how many columns the formula makes, given each factor's number of levels."""
    return sum(
        math.prod(levels.get(name, 2) - 1 for factor in term.factors for name in _factor_uses(factor).names)
        for term in _parse(right)
    )


def _parse(right: str) -> Any:
    from formulaic import Formula, SimpleFormula

    if right == ".":
        raise ConfigError("A formula must name its covariates; `.` is not supported.")
    try:
        parsed = Formula(right, _ordering="none")
    except Exception as error:  # formulaic raises its own errors and Python's
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()[0]
        raise ConfigError(f"The formula '{right}' cannot be read: {reason}") from None
    if not isinstance(parsed, SimpleFormula):
        raise ConfigError(
            f"The formula '{right}' has several parts; `|` and random effects are not supported."
        )
    if not any(term == "1" for term in parsed):
        raise ConfigError(
            f"The formula '{right}' removes the intercept, which the baseline replaces. Drop the 0 or -1."
        )
    return parsed


def _syntax_tree(expression: str) -> tuple[ast.Expression, dict[str, str]]:
    """The tree, with stand-ins for names in backticks."""
    quoted = {f"_quoted{k}": name for k, name in enumerate(re.findall(r"`([^`]*)`", expression))}
    if any(mark in name for name in quoted.values() for mark in "'\"\\"):
        raise ConfigError(
            f"In '{expression}', a column name with quotes cannot be used inside a function. Rename it."
        )
    stand_ins = iter(quoted)
    try:
        return ast.parse(
            re.sub(r"`[^`]*`", lambda _: next(stand_ins), expression.strip()), mode="eval"
        ), quoted
    except SyntaxError:
        raise ConfigError(f"'{expression}' cannot be read. Put a name with spaces in backticks.") from None


def expression_uses(expression: str) -> Uses:
    tree, quoted = _syntax_tree(expression)
    names: list[str] = []
    factors: set[str] = set()

    def visit(node: ast.AST) -> None:
        if isinstance(node, ast.Call):
            function = _dotted(node.func, expression)
            if function not in _FUNCTIONS:
                raise ConfigError(f"A formula cannot call '{function}'. {suggestion(function, _FUNCTIONS)}")
            if function == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                names.append(str(node.args[0].value))
            for argument in (*node.args, *node.keywords):
                visit(argument)
            if (
                function in _FACTOR_MAKERS
                and node.args
                and isinstance(node.args[0], ast.Name | ast.Attribute)
            ):
                name = _dotted(node.args[0], expression)
                factors.add(quoted.get(name, name))
        elif isinstance(node, ast.Name | ast.Attribute):
            name = _dotted(node, expression)
            if not (name.startswith("contr.") and name in _FUNCTIONS):
                names.append(quoted.get(name, name))
        elif isinstance(node, ast.BitXor):
            raise ConfigError(f"In '{expression}', write a power with ** rather than ^.")
        elif isinstance(node, _SYNTAX):
            for child in ast.iter_child_nodes(node):
                visit(child)
        else:
            raise ConfigError(
                f"'{expression}' may hold only columns, numbers, operators and known functions."
            )

    visit(tree)
    return Uses(tuple(dict.fromkeys(names)), frozenset(factors))


def _dotted(node: ast.AST, expression: str) -> str:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and not node.attr.startswith("_"):
        return f"{_dotted(node.value, expression)}.{node.attr}"
    raise ConfigError(f"'{expression}' may hold only columns, numbers, operators and known functions.")


def _with_dotted_names(values: Mapping[str, Any]) -> dict[str, Any]:
    """Python reads t.start as an attribute of t, so give it a t that has one."""
    root = SimpleNamespace()
    for name, value in values.items():
        *owners, last = name.split(".")
        holder = root
        for owner in owners:
            holder = (
                vars(holder).setdefault(owner, SimpleNamespace())
                if isinstance(holder, SimpleNamespace)
                else holder
            )
        if isinstance(holder, SimpleNamespace):
            setattr(holder, last, value)
    return dict(vars(root))


def evaluate_response(expression: str, values: Mapping[str, Array]) -> Array:
    expression_uses(expression)
    tree, quoted = _syntax_tree(expression)
    scope = {**_NUMPY, "np": SimpleNamespace(**_NUMPY), "I": np.asarray, **_with_dotted_names(values)}
    scope |= {stand_in: values[name] for stand_in, name in quoted.items()}
    try:
        with np.errstate(all="ignore"):
            return np.asarray(
                eval(compile(tree, "<formula>", "eval"), {"__builtins__": {}}, scope), dtype=float
            )
    except (ArithmeticError, AttributeError, NameError, TypeError, ValueError) as error:
        raise ConfigError(f"The response '{expression}' cannot be evaluated: {error}") from None


def design_matrix(
    right: str, columns: Mapping[str, Column], rows: int, new: Mapping[str, Column] | None = None
) -> tuple[Array, list[str]]:
    """The matrix without its intercept, and its terms. With `new`, that data in the coding of `columns`."""
    uses = covariates_of(right)
    if not uses.names or (
        _PLAIN_SUM.fullmatch(right) and not any(columns[name].categorical for name in uses.names)
    ):
        values = [(new or columns)[name].values for name in uses.names]
        return (np.column_stack(values) if values else np.zeros((rows, 0))), list(uses.names)

    from formulaic.errors import DataMismatchWarning
    from formulaic.transforms import TRANSFORMS

    def frame_and_context(source: Mapping[str, Column]) -> tuple[Any, dict[str, Any]]:
        frame = _frame(source, uses)
        dotted = _with_dotted_names({name: frame[name] for name in uses.names if "." in name})
        return frame, {**_NUMPY, "factor": TRANSFORMS["C"], **dotted}

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            frame, context = frame_and_context(columns)
            matrix = _parse(right).get_model_matrix(
                frame, context=context, output="numpy", na_action="ignore"
            )
            spec = matrix.model_spec
            if new is not None:
                frame, context = frame_and_context(new)
                matrix = spec.get_model_matrix(frame, context=context)
    except Exception as error:  # anything that a transform raises
        raise DataError(f"The formula '{right}' cannot be applied to these data: {error}") from None
    kept = [k for k, name in enumerate(spec.column_names) if k not in spec.term_indices["1"]]
    return np.asarray(matrix, dtype=float)[:, kept], [str(spec.column_names[k]) for k in kept]


def _frame(columns: Mapping[str, Column], uses: Uses) -> Any:
    import pandas as pd

    def series(name: str) -> Any:
        column = columns[name]
        if column.categorical:
            return pd.Categorical.from_codes(column.values.astype(int), pd.Index(column.levels, dtype=object))
        whole = name in uses.factors and (column.values == np.round(column.values)).all()
        return column.values.astype(np.int64) if whole else column.values

    return pd.DataFrame({name: series(name) for name in uses.names})
