"""Tables read by key. Only keys and offsets are kept in memory, never the matrices."""

import contextlib
import tempfile
from io import BufferedReader
from typing import IO, cast

from kaldi_mf.base.arrays import Array
from kaldi_mf.base.errors import KaldiMfError, UtteranceError, excerpt
from kaldi_mf.tables.matrices import encode_matrix, read_matrix
from kaldi_mf.tables.readers import (
    MatrixLoader,
    checked,
    scan_archive,
    script_entries,
    sort_key,
    unsorted,
)
from kaldi_mf.tables.specifiers import parse_rspecifier, with_offset
from kaldi_mf.tables.streams import Files, describe, is_stream, naming


class MatrixLookup(contextlib.ExitStack):
    """Reads on until it meets the key. What a pipe has passed waits in a temporary file.

    The options `s,cs` promise that nothing passed is wanted again, and `o` that nothing given is.
    """

    def __init__(self, rspecifier: str, files: Files) -> None:
        super().__init__()
        self._table = table = parse_rspecifier(rspecifier)
        self._loader = self.enter_context(MatrixLoader(files, table.permissive))
        self._locations: dict[str, str] = {}  # of the entries that can be read again in place
        self._spooled: dict[str, int] = {}  # the offsets of the others in the temporary file
        self._spool: IO[bytes] | None = None
        self._last_asked = ""
        self._last_read = ""
        self._lines = script_entries(table, files) if table.is_script else iter(())
        self._archive = None
        if not table.is_script:
            scan = self.enter_context(contextlib.closing(scan_archive(table, files, read_matrix)))
            self._archive = checked(scan, table)

    def __getitem__(self, key: str) -> Array:
        """Raises an UtteranceError if the table lacks the key."""
        table = self._table
        if table.called_sorted:
            if sort_key(key) < sort_key(self._last_asked):
                raise unsorted(
                    key, self._last_asked, f"The table read beside {describe(table.name)}"
                )
            self._last_asked = key
            if table.sorted:
                self._forget(before=key)
        while key not in self._locations and key not in self._spooled:
            passed = table.sorted and sort_key(self._last_read) > sort_key(key)
            found, matrix = (None, None) if passed else self._advance(key)
            if found is None:
                raise UtteranceError(f"{describe(table.name)} has no entry for it")
            if found == key and matrix is not None:
                return matrix
        if key in self._locations:
            return self._loader.load(key, self._locations[key])
        assert self._spool
        self._spool.seek(self._spooled[key])
        return read_matrix(cast(BufferedReader, self._spool))

    def finish(self) -> None:
        """Read a script or a pipe to its end, so that a failure or a duplicate there is seen."""
        if self._table.is_script:
            while self._advance("")[0] is not None:
                pass
        elif self._archive and is_stream(self._table.name):
            for _ in self._archive:
                pass

    def _forget(self, before: str) -> None:
        for kept in (self._locations, self._spooled):
            for key in [key for key in kept if sort_key(key) < sort_key(before)]:
                del kept[key]
        if self._spool and not self._spooled:
            self._spool.truncate(0)

    def _advance(self, wanted: str) -> tuple[str | None, Array | None]:
        """Note the next entry, and give its key and, if it is at hand, its matrix."""
        key, location = next(self._lines, (None, None))
        stored = None
        if self._archive:
            key, stored = next(self._archive, (None, None))
        if key is None:
            return None, None
        if key in self._locations or key in self._spooled or key == self._last_read:
            raise KaldiMfError(
                f"Duplicate key {excerpt(key)} in {describe(self._table.name)}. Remove one of them"
            )
        self._last_read = key
        if stored and stored.offset is not None:
            location = f"{with_offset(self._table.name).name}:{stored.offset}"
        if self._table.called_sorted and sort_key(key) < sort_key(wanted):
            return key, None
        if location:
            self._locations[key] = location
        elif stored and not (self._table.once and key == wanted):
            with naming("write a temporary file in", tempfile.gettempdir()):
                self._spool = self._spool or self.enter_context(tempfile.TemporaryFile())
                self._spooled[key] = self._spool.seek(0, 2)
                self._spool.writelines(encode_matrix(stored.value))
                self._spool.flush()
        return key, stored.value if stored else None
