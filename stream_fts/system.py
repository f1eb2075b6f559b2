"""What has to be done in one way on Windows, and in another on Linux and macOS."""

import mmap
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

if sys.platform == "win32":
    import ctypes
    import errno
    import msvcrt

    STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGBREAK
    _LOCKED_BYTE = 1 << 40
    """A lock on Windows also keeps readers out, so it is on a byte, a terabyte in, that no file of ours reaches."""
    _SMALL_BYTES = 1 << 20
    _FSCTL_SET_SPARSE = 0x900C4

    def lock(file: IO[bytes]) -> None:
        """Hold the file until it is closed, or raise BlockingIOError if another process holds it."""
        position = os.lseek(number := file.fileno(), 0, os.SEEK_CUR)
        os.lseek(number, _LOCKED_BYTE, os.SEEK_SET)
        try:
            msvcrt.locking(number, msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
        finally:
            os.lseek(number, position, os.SEEK_SET)

    def rename(file: IO[bytes], source: Path, target: Path) -> None:
        """Neither may be open. A virus scanner or a reader holds one only for a moment, so this tries for a second."""
        file.close()
        for _ in range(10):
            with suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(0.1)
        raise PermissionError(errno.EACCES, "it is read-only, or open in another program", str(target))

    def zeroed_pages(size: int) -> mmap.mmap:
        """Windows commits an anonymous map at once. It charges nothing for a sparse file's, which goes with the map."""
        if size <= _SMALL_BYTES:
            return mmap.mmap(-1, size)
        with tempfile.TemporaryFile(buffering=0) as file:
            handle, returned = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno())), ctypes.byref(ctypes.c_ulong())
            ctypes.windll.kernel32.DeviceIoControl(handle, _FSCTL_SET_SPARSE, None, 0, None, 0, returned, None)
            return mmap.mmap(file.fileno(), size)

    def on_stop_signals(loop: "AbstractEventLoop", stop: Callable[[], None]) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))

    def standard_input() -> int:
        """A descriptor to wait on. While a thread waits on descriptor 0 itself, loading a library blocks."""
        own = os.dup(0)
        with Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        return own

else:
    import fcntl

    STOP_SIGNALS = signal.SIGINT, signal.SIGTERM

    def lock(file: IO[bytes]) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def rename(file: IO[bytes], source: Path, target: Path) -> None:
        source.replace(target)

    def zeroed_pages(size: int) -> mmap.mmap:
        return mmap.mmap(-1, size, access=mmap.ACCESS_COPY)

    def on_stop_signals(loop: "AbstractEventLoop", stop: Callable[[], None]) -> None:
        for number in STOP_SIGNALS:
            loop.add_signal_handler(number, stop)

    def standard_input() -> int:
        return 0
