"""Names the code that a process computes with, so that a cluster's machines can tell whether theirs is the same."""

import functools
import hashlib
from pathlib import Path

from schemas.version import VERSION

_ROOT = Path(__file__).parents[2]
_RUN_BY_WORKERS = ("engine/**/*.py", "engine/**/*.h", "schemas/*.py", "service/cluster_task.py")


@functools.cache
def release(root: Path = _ROOT) -> str:
    """Returns the version and a hash of the source, as in `0.3.0+1f0c9a7be2d4`.

    The version alone is not enough, since every commit between two releases has the same one. Call it as the process
    starts: an upgrade may later replace the files under it.
    """
    digest = hashlib.sha256()
    names = sorted(path.relative_to(root).as_posix() for pattern in _RUN_BY_WORKERS for path in root.glob(pattern))
    for name in names:
        digest.update(name.encode() + b"\0" + (root / name).read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return f"{VERSION}+{digest.hexdigest()[:12]}"
