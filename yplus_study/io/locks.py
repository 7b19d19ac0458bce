"""Locks between processes, also on file systems that offer none, as some network ones do."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
#: A marker file outlives a process that is killed. Whatever we wait for ends well within this.
_MARKER_SECONDS = 60.0


@contextmanager
def holding(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold the lock at ``path``. If it is taken and ``wait`` is false, raise `filelock.Timeout`.

    The system frees the lock of a process that is killed. Where it has no locks, a marker file
    beside ``path`` stands in.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, blocking=wait))
        except Timeout:
            raise
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            marker = SoftFileLock(f"{path}.held", _MARKER_SECONDS, blocking=wait)
            try:
                stack.enter_context(marker)
            except Timeout:
                if not wait:
                    raise
        yield
