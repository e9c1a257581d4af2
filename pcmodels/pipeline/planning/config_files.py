"""Reading a YAML config, however it was saved."""

import re
import sys
from pathlib import Path
from typing import Any

import yaml

from pcmodels.errors import ConfigError, DataError
from pcmodels.files.encodings import to_utf8
from pcmodels.runtime.files import require_file

MOST_DEPTH, MOST_VALUES = 30, 200_000


class _Loader(yaml.SafeLoader):
    """Refuses repeated keys, and reads plain scalars as YAML 1.2 does: `no` and 007 stay text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' is repeated", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9]\d*(_\d{3})*)",
    "float": r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def read_config(path: str | Path) -> dict[str, Any]:
    try:
        require_file(Path(path))
        raw, guessed = to_utf8(Path(path).read_bytes(), str(path))
    except DataError as error:
        raise ConfigError(str(error)) from None
    if guessed:
        print(f"Warning: {guessed.replace('set `encoding`', 'save it as UTF-8')}", file=sys.stderr)
    lines = raw.decode().replace("\xa0", " ").replace("\x1a", "").replace("\r\r\n", "\n").splitlines()
    # YAML forbids tabs outside quotes. Indents that are all tabs have one meaning; a mix has not.
    indents = {char for line in lines if line.strip() for char in line[: len(line) - len(line.lstrip())]}
    lines = [re.sub(r"(?<=[:-])\t+|\t+(?=#)", " ", line.rstrip()) for line in lines]
    if indents == {"\t"}:
        lines = [re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), line) for line in lines]
    try:
        _check_size("\n".join(lines))
        content = yaml.load("\n".join(lines), _Loader)
    except ValueError as error:  # a number with thousands of digits, or a tag that its text does not fit
        raise ConfigError(f"{path} has a value that cannot be read: {error}") from None
    except yaml.YAMLError as error:
        raise ConfigError(_explain(error, path, lines)) from None
    if not isinstance(content, dict):
        raise ConfigError(f"{path} is not a config: it should have keys such as `datasets` and `analyses`.")
    return content


def _check_size(text: str) -> None:
    """Measure the config as its aliases would expand it, before anything is built from it."""
    anchors: dict[str | None, tuple[int, int]] = {}  # each one's size and depth
    open_nodes: list[tuple[str | None, int, int]] = [(None, 0, 0)]
    for event in yaml.parse(text, _Loader):
        size, depth = 1, 0
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, 1, 0))
            anchors[event.anchor] = (MOST_VALUES, 0)  # an alias inside its own anchor never ends
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, size, depth = open_nodes.pop()
            anchors[anchor] = size, (depth := depth + 1)
        elif isinstance(event, yaml.AliasEvent):
            size, depth = anchors.get(event.anchor, (1, 0))
        anchor, total, deepest = open_nodes[-1]
        open_nodes[-1] = anchor, total + size, max(deepest, depth)
        if len(open_nodes) + depth > MOST_DEPTH or total + size > MOST_VALUES:
            problem = (
                f"the config is over the limit of {MOST_DEPTH} levels of nesting, or {MOST_VALUES:,} values"
            )
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)  # type: ignore[arg-type]


def _explain(error: yaml.YAMLError, path: str | Path, lines: list[str]) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{path} is not valid YAML: {error}"
    line = lines[min(mark.line, len(lines) - 1)]
    hints = {
        "\t": " Indent with spaces, not tabs.",
        "\\": " Write a Windows path with forward slashes, or in single quotes.",
        "`": " Put a value that starts with a backtick in quotes.",
    }
    hint = next((advice for char, advice in hints.items() if char in line), "")
    return (
        f"{path}, line {mark.line + 1}: {getattr(error, 'problem', error)}.{hint}\n    {line.strip()[:200]}"
    )
