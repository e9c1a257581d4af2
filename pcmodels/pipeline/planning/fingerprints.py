"""Digests of code and data, which decide what must rerun.

Snakemake alone misses an edit to an imported module, and a data file replaced by an older one.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pcmodels.exports import HOMES
from pcmodels.pipeline.planning.locations import PACKAGE
from pcmodels.runtime.files import file_digest, write_text

# For each import that can change a result, the distributions whose versions count.
LIBRARIES = {
    **{
        name: (name,)
        for name in ("jinja2", "matplotlib", "numpy", "pandas", "pyarrow", "pyreadstat", "rdata")
    },
    **{name: (name,) for name in ("charset_normalizer", "python_calamine", "scipy", "xlrd")},
    "formulaic": ("formulaic", "pandas", "scipy"),
    "docx": ("python-docx",),
    "numba": ("numba", "llvmlite"),
}


class Fingerprints:
    """What is costly to compute is remembered in the file `cache`."""

    def __init__(self, cache: Path) -> None:
        self.cache, self.changed = cache, False
        self.shared = (
            PACKAGE / "__pycache__" / "fingerprints.json"
        )  # spares a new project a second of parsing
        self.known: dict[str, Any] = {}
        for path in (cache, self.shared):
            with contextlib.suppress(OSError, ValueError):
                self.known |= json.loads(path.read_text())
        self._module, self.code = functools.cache(self._read_module), functools.cache(self._code)
        self._method = Path(__file__).read_bytes()  # what was remembered by another method does not count

    def _code(self, *modules: str) -> str:
        """Covers the modules, all of pcmodels that they import, and the libraries' versions, but no comment."""
        digests, pending = {}, list(modules)
        while pending:
            module = pending.pop()
            if module not in digests and (found := self._module(module)) is not None:
                digests[module] = found[0]
                pending += [*found[1], module.rpartition(".")[0]]  # importing a module runs its packages
        return _digest(json.dumps(digests, sort_keys=True).encode())[:16]

    def file(self, path: Path) -> str:
        """The SHA-256 of a file's content, or nothing if there is no such file."""
        if not path.is_file():
            return ""
        status = path.stat()
        version = [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
        if self.known.get(str(path), [None])[0] != version:
            self._remember(str(path), [version, file_digest(path)])
        return str(self.known[str(path)][1])

    def save(self) -> None:
        if self.changed:
            with contextlib.suppress(OSError):  # it only saves time
                write_text(self.cache, json.dumps(self.known))
                of_code = {key: own for key, own in self.known.items() if isinstance(own[0], str)}
                write_text(self.shared, json.dumps(of_code))
            self.changed = False

    def _remember(self, key: str, value: Any) -> None:
        self.known[key], self.changed = value, True

    def _read_module(self, module: str) -> tuple[str, list[str]] | None:
        top, *parts = module.split(".")
        if top != "pcmodels":
            return (" ".join(map(_version, LIBRARIES[top])), []) if top in LIBRARIES else None
        if len(parts) == 1 and parts[0] in HOMES:  # a public name, which loads on first use
            return "", [f"pcmodels.{HOMES[parts[0]]}"]
        paths = (PACKAGE.joinpath(*parts, "__init__.py"), PACKAGE.joinpath(*parts).with_suffix(".py"))
        if (path := next((path for path in paths if path.is_file()), None)) is None:
            return None
        source = path.read_bytes()
        if self.known.get(module, [None])[0] != (key := _digest(source + self._method)):
            tree, package = ast.parse(source, path), module if path == paths[0] else module.rpartition(".")[0]
            self._remember(
                module,
                [key, _digest(_without_docstrings(tree).encode()), sorted(set(_imports(tree, package)))],
            )
        _, digest, imports = self.known[module]
        return digest, imports


@functools.cache
def _version(distribution: str) -> str:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return ""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _without_docstrings(tree: ast.Module) -> str:
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
            and ast.get_docstring(node) is not None
        ):
            del node.body[0]
    return ast.dump(tree)


def _imports(node: ast.AST, package: str) -> Iterator[str]:
    """Every name that may be a module, wherever it is imported, unless only for type checking."""
    if isinstance(node, ast.ImportFrom):
        module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        yield module
        if module.split(".")[0] == "pcmodels":
            yield from (f"{module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        for alias in node.names:
            yield alias.name
            if alias.name == "pcmodels":  # through which any public name may be reached
                yield from (f"pcmodels.{name}" for name in HOMES)
    else:
        typing_only = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
        for child in node.orelse if isinstance(node, ast.If) and typing_only else ast.iter_child_nodes(node):
            yield from _imports(child, package)
