"""Where the workflow's own files are, and where a config's data files are."""

import os
import re
from pathlib import Path
from urllib.parse import urlsplit

from pcmodels.errors import ConfigError
from pcmodels.files.source import Source

PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the workflow inside the package; a checkout has it alongside.
HOME = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent
CONFIG_VARIABLE = "PCMODELS_CONFIG"  # how `pcmodels run` names its config
LOOPBACK = ("localhost", "127.0.0.1", "::1")


def show_package_to_jobs() -> None:
    """An installed package is found anyway, and its folder must not come ahead of the standard library."""
    paths = [path for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]
    if PACKAGE.parent == HOME and paths[:1] != [str(HOME)]:
        os.environ["PYTHONPATH"] = os.pathsep.join([str(HOME), *paths])


def find_config(name: str) -> Path:
    """The user's file, or else the bundled config of that name."""
    bundled = HOME / "config" / name.removeprefix("config/")
    return (
        bundled
        if not Path(name).exists() and not Path(name).is_absolute() and bundled.is_file()
        else Path(name)
    )


def check_address(url: str) -> None:
    parts = urlsplit(url)
    if not (parts.scheme == "https" or (parts.scheme == "http" and parts.hostname in LOOPBACK)):
        raise ConfigError(f"Data are downloaded only over https, not from '{url}'.")


def local_path(source: Source, results: Path, local_data: str | None, *, bundled_config: bool) -> Path:
    """Where the file is, or will be once downloaded."""
    if source.path is not None:
        path = Path(source.path).expanduser()
        if not path.exists():  # perhaps written on Windows, or one of the examples run from elsewhere
            others = [Path(source.path.replace("\\", "/")), *([HOME / path] if bundled_config else [])]
            path = next((other for other in others if other.exists()), path)
        return path
    url, digest = str(source.url), str(source.sha256).lower()
    check_address(url)
    name = re.sub(r"[^\w.-]", "_", urlsplit(url).path.rsplit("/", 1)[-1]).lstrip(".-")[-100:] or "data"
    return Path(local_data).expanduser() / name if local_data else results / "downloads" / digest / name


def published_path(name: str) -> Path:
    bundled = HOME / "resources" / "published" / f"{name}.csv"
    return bundled if re.fullmatch(r"\w+", name) and bundled.is_file() else Path(name)
