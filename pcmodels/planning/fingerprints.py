"""Digests of code and data, which Snakemake compares to decide what must rerun.

Snakemake alone misses an edit to an imported module, and a data file replaced by an older one.
"""

import ast
import functools
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pcmodels.runtime.files import write_text

PACKAGE = Path(__file__).resolve().parents[1]


class Fingerprints:
    """What is costly to compute is remembered in the file `cache`."""

    def __init__(self, cache: Path) -> None:
        self.cache, self.changed = cache, False
        try:
            self.known: dict[str, Any] = json.loads(cache.read_text())
        except (OSError, ValueError):
            self.known = {}
        self._module = functools.cache(self._read_module)

    def code(self, *modules: str) -> str:
        """Covers the modules and all of pcmodels that they import. Comments and docstrings do not count."""
        digests, pending = {}, list(modules)
        while pending:
            module = pending.pop()
            if module not in digests and (found := self._module(module)) is not None:
                digests[module] = found[0]
                pending += found[1]
        return _digest(json.dumps(digests, sort_keys=True).encode())[:16]

    def file(self, path: Path) -> str:
        """The SHA-256 of a file's content."""
        status = path.stat()
        version = [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]
        if self.known.get(str(path), [None])[0] != version:
            with path.open("rb") as stream:
                self._remember(str(path), [version, hashlib.file_digest(stream, "sha256").hexdigest()])
        return str(self.known[str(path)][1])

    def save(self) -> None:
        if self.changed:
            write_text(self.cache, json.dumps(self.known))
            self.changed = False

    def _remember(self, key: str, value: Any) -> None:
        self.known[key], self.changed = value, True

    def _read_module(self, module: str) -> tuple[str, list[str]] | None:
        path = PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")
        if not path.is_file():
            return None
        source = path.read_bytes()
        if self.known.get(module, [None])[0] != _digest(source):
            tree = ast.parse(source, path)
            self._remember(
                module,
                [_digest(source), _digest(_without_docstrings(tree).encode()), sorted(set(_imports(tree)))],
            )
        _, digest, imports = self.known[module]
        return digest, imports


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


def _imports(node: ast.AST) -> Iterator[str]:
    """Every name that may be a module of ours, wherever it is imported, unless only for type checking."""
    if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith("pcmodels"):
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names if alias.name.islower())
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names if alias.name.startswith("pcmodels."))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child)
