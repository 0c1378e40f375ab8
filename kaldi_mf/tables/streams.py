"""Files, pipes and the standard streams, with every failure named and no half-written file."""

import contextlib
import os
import signal
import stat
import subprocess
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from io import BufferedReader
from types import TracebackType
from typing import IO, Any, cast

from kaldi_mf.base.errors import KaldiMfError, UsageError, excerpt

BUFFER_BYTES = 2**16
CHUNK_BYTES = 2**24
FINGERPRINT_BYTES = 2**16  # how much of a file's start tells it from another of its name
PARTIAL_SUFFIX = ".partial"


def describe(name: str) -> str:
    """A stream's name, for a message."""
    return "the standard stream" if name == "-" else excerpt(name, 500)


def is_stream(name: str) -> bool:
    """Whether the name is of something that can be read only once."""
    return name == "-" or name.endswith("|") or (os.path.exists(name) and not os.path.isfile(name))


@contextlib.contextmanager
def naming(verb: str, name: str) -> Iterator[None]:
    """Turn the system's errors into ours."""
    try:
        if "\0" in name:
            raise KaldiMfError(f"Cannot {verb} {describe(name)}: a name cannot hold a zero byte")
        yield
    except OSError as error:
        raise KaldiMfError(f"Cannot {verb} {describe(name)}: {error.strerror or error}") from error


def _kill(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _await(process: subprocess.Popen[bytes], name: str) -> None:
    if status := process.wait():
        raise KaldiMfError(f"The command {describe(name)} failed with status {status}")


class Output:
    """A destination. A regular file is written under another name until `publish`."""

    def __init__(self, name: str, files: "Files") -> None:
        self.name = name
        self.position = 0
        self.fingerprint = 0  # of what has been written; see `fingerprint_of`
        self.target: str | None = None  # the real path, if this is a regular file
        self._partial: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._opened: IO[bytes] | None = None
        if name == "-":
            self._opened = open(sys.stdout.fileno(), "wb", BUFFER_BYTES, closefd=False)
        elif name.startswith("|"):
            self._process = files.spawn(name[1:], stdin=subprocess.PIPE)
            self._opened = cast(IO[bytes], self._process.stdin)
        elif name.endswith("|"):
            raise UsageError(f"{describe(name)} is an input pipe. To write, put the | first")
        elif is_stream(name) or name.startswith(("/dev/std", "/dev/fd/", "/proc/")):
            self._opened = open(name, "ab", BUFFER_BYTES)
        else:
            self.target = os.path.realpath(name)
            folder, base = os.path.split(self.target)
            self._partial = f"{folder}/.{base[:50]}.{os.urandom(4).hex()}{PARTIAL_SUFFIX}"
            # A fault should show now, but a kill before the first write should leave nothing.
            open(self._partial, "xb").close()
            os.unlink(self._partial)

    @property
    def _stream(self) -> IO[bytes]:
        if self._opened is None:
            self._opened = open(str(self._partial), "xb", BUFFER_BYTES)
        return self._opened

    def write(self, *pieces: bytes | memoryview, flush: bool = False) -> None:
        with naming("write", self.name):
            for piece in pieces:
                if self.position < FINGERPRINT_BYTES:
                    start = piece[: FINGERPRINT_BYTES - self.position]
                    self.fingerprint = zlib.crc32(start, self.fingerprint)
                self.position += self._stream.write(piece)
            if flush:
                self._stream.flush()

    def finish(self, durable: bool) -> None:
        """Close the stream. With `durable`, wait until a file's bytes are on the disk."""
        with naming("write", self.name):
            self._stream.flush()
            if durable and self._partial:
                os.fsync(self._stream.fileno())
            self._stream.close()
        if self._process:
            _await(self._process, self.name)

    def publish(self) -> None:
        """Give a finished file its name, and the permissions of the file that it replaces."""
        if self._partial and self.target:
            with naming("write", self.name):
                if os.path.exists(self.target):
                    os.chmod(self._partial, stat.S_IMODE(os.stat(self.target).st_mode))
                os.replace(self._partial, self.target)
            self._partial = None

    def discard(self) -> None:
        """Close the stream, and remove a file that was not published."""
        # Closing the raw stream drops the buffer, whose flush could block on a stalled reader.
        if self._opened:
            with contextlib.suppress(OSError):
                cast(Any, self._opened).raw.close()
        if self._partial:
            with contextlib.suppress(OSError):
                os.unlink(self._partial)


class Files:
    """Everything that one job reads and writes. Its files appear together, if the job succeeds."""

    def __init__(self, allow_pipes: bool = True, durable: bool = False) -> None:
        self.allow_pipes = allow_pipes
        self._durable = durable
        self._last_steps: list[Callable[[], None]] = []
        self._outputs: list[Output] = []
        self._read: set[tuple[int, int]] = set()
        self._replaced: dict[tuple[int, int], str] = {}
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()
        self._ended = False

    def __enter__(self) -> "Files":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                for step in self._last_steps:
                    step()
                for output in self._outputs:
                    output.finish(self._durable)
                for output in self._outputs:
                    output.publish()
        finally:
            with self._lock:
                self._ended = True
            for process in list(self._processes):
                _kill(process)
            for output in self._outputs:
                output.discard()

    def before_publishing(self, step: Callable[[], None]) -> None:
        """Run `step` when the job has succeeded, while it can still add outputs."""
        self._last_steps.append(step)

    def written_file(self, name: str) -> Output | None:
        """The output of this name, if there is one and it is a regular file."""
        return next((o for o in self._outputs if o.name == name and o.target), None)

    def spawn(self, command: str, **streams: int) -> subprocess.Popen[bytes]:
        """Start a shell command in a group of its own, so that all of it can be stopped."""
        if threading.current_thread() is not threading.main_thread():
            return self._spawn(command, streams)
        # A signal interrupts the main thread alone, where it could lose a command that has started.
        with ThreadPoolExecutor(1) as starter:
            return starter.submit(self._spawn, command, streams).result()

    def _spawn(self, command: str, streams: dict[str, int]) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._ended:
                raise KaldiMfError("The job has ended")
            process = subprocess.Popen(
                command, BUFFER_BYTES, shell=True, start_new_session=True, **cast(Any, streams)
            )
            self._processes.add(process)
        return cast(subprocess.Popen[bytes], process)

    def check_entry(self, name: str) -> None:
        """Refuse a script file's entry that is a command, if those are forbidden."""
        if not self.allow_pipes and (name.endswith("|") or name.startswith("|")):
            raise RefusalError(f"{describe(name)} is a command, which --allow-pipes=false forbids")

    @contextlib.contextmanager
    def input(self, name: str, offset: int | None = None) -> Iterator[BufferedReader]:
        """Open a file, `-` or `command |`. A command that fails is an error."""
        if name.startswith("|"):
            raise KaldiMfError(f"{describe(name)} is an output pipe. To read, put the | last")
        with naming("read", name):
            if name.endswith("|"):
                yield from self._piped(name)
                return
            source = sys.stdin.fileno() if name == "-" else name
            with open(source, "rb", BUFFER_BYTES, closefd=name != "-") as stream:
                status = os.fstat(stream.fileno())
                self._read.add((status.st_dev, status.st_ino))
                self._refuse_overlap((status.st_dev, status.st_ino))
                if offset:
                    stream.seek(offset)
                yield cast(BufferedReader, stream)

    def read_whole(self, name: str, limit: int) -> bytes:
        """All of an input, unless it has more than `limit` bytes."""
        with self.input(name) as stream:
            size = os.fstat(stream.fileno()).st_size
            chunks: list[bytes] = []
            while size <= limit and (chunk := stream.read(CHUNK_BYTES)):
                chunks.append(chunk)
                size = max(size, (len(chunks) - 1) * CHUNK_BYTES + len(chunk))
            if size > limit:
                raise KaldiMfError(f"{describe(name)} is over the limit of {limit} bytes")
        return b"".join(chunks)

    def _piped(self, name: str) -> Iterator[BufferedReader]:
        process = self.spawn(name[:-1], stdout=subprocess.PIPE)
        stream = cast(BufferedReader, process.stdout)
        try:
            yield stream
            while stream.read(BUFFER_BYTES):
                pass
            _await(process, name)
        except KaldiMfError:
            # Data that stop short are the symptom. The command's failure is the cause.
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
                _await(process, name)
            raise
        finally:
            _kill(process)
            stream.close()
            self._processes.discard(process)

    def output(self, name: str) -> Output:
        """Open a file, `-` or `| command` for writing."""
        with naming("write", name):
            output = Output(name, self)
        self._outputs.append(output)
        places = [o.target or o.name for o in self._outputs if o.target or o.name == "-"]
        if len(set(places)) < len(places):
            raise UsageError(f"Two outputs go to {describe(name)}. Give each its own name")
        if output.target and os.path.exists(output.target):
            status = os.stat(output.target)
            self._replaced[status.st_dev, status.st_ino] = name
            self._refuse_overlap((status.st_dev, status.st_ino))
        return output

    def _refuse_overlap(self, identity: tuple[int, int]) -> None:
        if identity in self._read and identity in self._replaced:
            raise RefusalError(
                f"{describe(self._replaced[identity])} is an input too, and would be overwritten. "
                "Write to another name"
            )


class RefusalError(KaldiMfError):
    """Something forbidden was asked for. Unlike damage, a reader never passes over this."""


def write_file(name: str | os.PathLike[str], *pieces: bytes | memoryview) -> None:
    """Write a whole file, and have it on the disk before it takes its name."""
    with Files(durable=True) as files:
        files.output(os.fspath(name)).write(*pieces)


def fingerprint_of(path: str) -> int:
    """A checksum of a file's start. Unlike the file's time, it survives copying."""
    with naming("read", path), open(path, "rb") as file:
        return zlib.crc32(file.read(FINGERPRINT_BYTES))
