"""Where the workflow's own files are, and where a config's data files are."""

import os
import re
from pathlib import Path
from urllib.parse import urlsplit

from pcmodels.errors import ConfigError
from pcmodels.runtime.files import user_path

PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the workflow inside the package; a checkout has it alongside.
HOME = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent
CONFIG_VARIABLE = "PCMODELS_CONFIG"  # how `pcmodels run` names its config
LOOPBACK = ("localhost", "127.0.0.1", "::1")


def snakefile() -> str:
    """The path of the workflow's Snakefile, for a `module` statement in your own.

    Example:
        >>> pcm.snakefile().endswith("workflow/Snakefile")
        True
    """
    return str(HOME / "workflow" / "Snakefile")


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


def own_file(name: str, *, bundled_config: bool) -> Path:
    path = user_path(name)
    if path.exists():
        return path
    # Perhaps written on Windows, or one of the examples run from elsewhere.
    others = [Path(name.replace("\\", "/")), *([HOME / path] if bundled_config else [])]
    return next((other for other in others if other.exists()), path)


def download_name(url: str) -> str:
    check_address(url)
    return re.sub(r"[^\w.-]", "_", urlsplit(url).path.rsplit("/", 1)[-1]).lstrip(".-")[-100:] or "data"


def published_path(name: str) -> Path:
    bundled = HOME / "resources" / "published" / f"{name}.csv"
    return bundled if re.fullmatch(r"\w+", name) and bundled.is_file() else Path(name)
