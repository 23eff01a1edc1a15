"""The list of the files that seirjax wrote in a folder. No other file there is ever removed or overwritten."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

MANIFEST = ".seirjax.json"


def entries(folder: Path) -> Iterator[str]:
    """The relative path of every file, link and empty folder under `folder`."""
    for path in folder.iterdir():
        inner = entries(path) if path.is_dir() and not path.is_symlink() else iter(())
        if (first := next(inner, None)) is None:
            yield path.name
        else:
            yield f"{path.name}/{first}"
            yield from (f"{path.name}/{name}" for name in inner)


def record(folder: Path) -> None:
    """List every file of `folder` as seirjax's own, and see them all onto the disk."""
    files = {name: _digest(folder / name) for name in sorted(entries(folder)) if (folder / name).is_file()}
    (folder / MANIFEST).write_text(json.dumps({"sha256": files}, indent=1) + "\n", encoding="utf-8")
    for name in [*files, MANIFEST]:
        with (folder / name).open("rb+") as file:
            os.fsync(file.fileno())


def listed(folder: Path) -> dict[str, str] | None:
    """The hash of each file in the folder's manifest, or None if it has none."""
    try:
        files = json.loads((folder / MANIFEST).read_bytes())["sha256"]
        return {name: digest for name, digest in files.items() if _stays_inside(name)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def owned(folder: Path) -> set[str]:
    """The files that seirjax wrote in `folder`, and that nobody has changed since."""
    if (files := listed(folder)) is None:
        return set()
    return {MANIFEST} | {
        name
        for name, digest in files.items()
        if (path := folder / name).resolve() == path and path.is_file() and _digest(path) == digest
    }


def in_the_way(folder: Path, names: Iterable[str], own: set[str]) -> list[str]:
    """What writing the files `names` would overwrite or pass through, other than seirjax's `own` files."""
    found = set()
    for name in names:
        if name not in own and os.path.lexists(folder / name):
            found.add(name)
        for parent in PurePosixPath(name).parents[:-1]:
            if str(parent) not in own and ((folder / parent).is_symlink() or (folder / parent).is_file()):
                found.add(str(parent))
    return sorted(found)


def _stays_inside(name: str) -> bool:
    path = Path(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
