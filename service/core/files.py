"""Writes files that only this user can read, and that a reader sees whole or not at all, even if the writer dies."""

import os
import re
import stat
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Literal

DRAFT_NAME = re.compile(r"\.[0-9a-f]{32}\.tmp")
PRIVATE_FOLDER = 0o700
_PRIVATE_FILE = 0o600


def make_folder(folder: Path) -> None:
    """Makes the folder and any missing parents, for this user alone. Those that exist are left as they are."""
    if not folder.parent.exists():
        make_folder(folder.parent)
    folder.mkdir(PRIVATE_FOLDER, exist_ok=True)


def open_private(path: Path, mode: Literal["xb", "ab"]) -> BinaryIO:
    """Opens a file to write. If it is new, only this user may read it."""
    return open(path, mode, opener=lambda name, flags: os.open(name, flags, _PRIVATE_FILE))


def make_private(path: Path) -> None:
    """Takes away other users' rights to a file or a folder, if it exists and this user may."""
    with suppress(OSError):
        mode = stat.S_IMODE(path.stat().st_mode)
        if mode & (stat.S_IRWXG | stat.S_IRWXO):
            path.chmod(mode & stat.S_IRWXU)


def draft_path(folder: Path) -> Path:
    """Returns a new name in the folder, which no reader looks for."""
    return folder / f".{uuid.uuid4().hex}.tmp"


def age_seconds(path: Path) -> float:
    """Returns the time since a file, or a folder's list of names, last changed."""
    return time.time() - path.stat().st_mtime


def write_atomically(path: Path, content: bytes, is_durable: bool = True) -> None:
    """Writes a draft and renames it to `path`. A durable file also outlasts a power cut, where the file system can."""
    draft = draft_path(path.parent)
    try:
        with open_private(draft, "xb") as file:
            file.write(content)
            if is_durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if is_durable:
        sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Makes the folder's new names outlast a power cut. Not every system can open a folder, so it may do nothing."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
