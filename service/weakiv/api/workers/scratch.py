"""A request's folder on disk. It is locked while in use, so that what a killed server left can be told and removed."""

import errno
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from weakiv.errors import Busy

_PREFIX = "weakiv-request-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_UNUSABLE = (errno.ENOENT, errno.ENOTDIR, errno.EACCES, errno.EPERM, errno.EROFS, errno.EIO, errno.EMFILE, errno.ENFILE)


def _lock(folder: Path) -> int | None:
    """The kernel lets go when the process ends, however it ends."""
    if os.name != "posix":
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


class Scratch:
    def __init__(self, parent: Path | None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="weakiv-new-", dir=parent))
        self._descriptor = None
        with suppress(OSError):  # without a lock it keeps its first name, which no sweep looks for
            self._descriptor = _lock(self.path)
            if self._descriptor is not None:
                self.path = self.path.rename(self.path.with_name(self.path.name.replace("weakiv-new-", _PREFIX)))

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        if self._descriptor is not None:
            os.close(self._descriptor)


def sweep(parent: Path | None) -> None:
    """Servers may share the parent: each holds the locks of its own folders."""
    with suppress(OSError):
        for folder in Path(parent or tempfile.gettempdir()).glob(f"{_PREFIX}*"):
            with suppress(OSError):
                if (descriptor := _lock(folder)) is not None:
                    shutil.rmtree(folder, ignore_errors=True)
                    os.close(descriptor)


def disk_fault(failure: BaseException) -> Busy | None:
    """The refusal for a failure that is the machine's and not the caller's."""
    if isinstance(failure, OSError) and failure.errno in _NO_ROOM:
        return Busy("disk_full", "The server has no room on its disk for this request now. Retry.")
    if isinstance(failure, OSError) and failure.errno in _UNUSABLE:
        return Busy("disk_unavailable", "The server cannot use its temporary folder. Retry, or tell its operator.")
    return None
