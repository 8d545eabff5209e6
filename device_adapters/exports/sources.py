"""From paths to files: folders, zips, gzip and workbooks are opened, within limits and never to disk."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, cast

from controller_core.errors import InvalidInput
from device_adapters.exports import _sheets

# A year of one-minute readings is about 300 MB in the wordiest format, indented Tidepool JSON.
MAX_TOTAL_MB = 500
MAX_FILES = 1000
MAX_ARCHIVE_DEPTH = 2
# Opening a zip loads its whole list of members, so the list's size is checked first.
MAX_ZIP_DIRECTORY_BYTES = 2_000_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
READ_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, NotImplementedError)


@dataclass(frozen=True)
class Source:
    """One file, which can be opened again and again. It is `packed` if it lay in a folder or an archive.

    A sheet is a CSV file, and has the name of its `workbook`.
    """

    name: str
    open: Callable[[], IO[bytes]]
    size: int
    packed: bool = False
    workbook: str = ""


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turns a failure to read a file into a message that names it."""
    try:
        yield
    except READ_ERRORS as error:
        cause = getattr(error, "strerror", None) or str(error) or "it is cut short"
        raise InvalidInput(name, f"cannot be read ({cause}); check the path, or download it again") from None


class Sources(ExitStack):
    """Keeps archives open until it is closed."""

    def __init__(self) -> None:
        super().__init__()
        self._bytes_left = MAX_TOTAL_MB * 1_000_000
        self._files_left = MAX_FILES

    def of(self, paths: Iterable[Path]) -> list[Source]:
        """Every file, listed and measured before any is parsed."""
        sources: list[Source] = []
        for path in paths:
            with reading(str(path)):
                for source in self._on_disk(path):
                    sources += self._unpacked(source, 0)
        return sources

    def _on_disk(self, path: Path) -> Iterator[Source]:
        if path.is_dir():
            files = []
            for file in path.rglob("*"):
                if file.is_file() and not _is_litter(file.relative_to(path).as_posix()):
                    files.append(file)
                    self._check(str(path), 0, len(files))
            yield from (Source(str(f), partial(_open, f), f.stat().st_size, True) for f in sorted(files))
        elif path.is_file():
            yield Source(str(path), partial(_open, path), path.stat().st_size)
        else:  # a pipe can be read only once
            with path.open("rb") as pipe:
                content = pipe.read(self._bytes_left + 1)
            yield Source(str(path), partial(io.BytesIO, content), len(content))

    def _unpacked(self, source: Source, depth: int) -> list[Source]:
        self._check(source.name, source.size, 1)
        with source.open() as file:
            magic = file.read(4)
        zipped, gzipped = magic in (b"PK\x03\x04", b"PK\x05\x06"), magic.startswith(b"\x1f\x8b")
        inner = self._members(source) if zipped else [self._gunzipped(source)] if gzipped else None
        if inner is not None and depth == MAX_ARCHIVE_DEPTH:
            raise InvalidInput(source.name, f"lies over {MAX_ARCHIVE_DEPTH} archives deep; unpack it first")
        if inner is not None:
            self._files_left -= depth > 0
            return [file for member in inner for file in self._unpacked(member, depth + 1)]
        if (zipped or magic == _OLD_EXCEL) and (sheets := self._sheets(source)):
            self._bytes_left -= sum(sheet.size for sheet in sheets)
            self._files_left -= len(sheets)
            return sheets
        self._bytes_left -= source.size
        self._files_left -= 1
        return [source]

    def _members(self, source: Source) -> list[Source] | None:
        file = self.enter_context(source.open())
        if source.packed:  # seeking in a compressed member would inflate it again each time
            self._bytes_left -= source.size
            file = io.BytesIO(file.read())
        file.seek(max(source.size - 66_000, 0))
        _, found, end_record = file.read().rpartition(b"PK\x05\x06")
        if found and MAX_ZIP_DIRECTORY_BYTES < int.from_bytes(end_record[8:12], "little") < 0xFFFFFFFF:
            self._check(source.name, 0, MAX_FILES + 1)
        archive = self.enter_context(zipfile.ZipFile(file))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            self._check(source.name, size := sum(member.file_size for member in archive.infolist()), 1)
            self._bytes_left -= size
            return None  # a workbook or a document
        members = [m for m in archive.infolist() if not m.is_dir() and not _is_litter(m.filename)]
        self._check(source.name, sum(member.file_size for member in members), len(members))
        if any(member.flag_bits & 1 for member in members):
            raise InvalidInput(source.name, "is protected by a password; unpack it first")
        return [
            Source(f"{source.name}/{m.filename}", partial(archive.open, m), m.file_size, True)
            for m in members
        ]

    def _sheets(self, source: Source) -> list[Source]:
        try:
            with source.open() as file:
                sheets = _sheets.sheets(file.read(), self._bytes_left) or []
        except _sheets.TooLarge:
            problem = (
                f"is too large: the limit for opening a workbook is {_sheets.MAX_MEMORY_MB:,} MB of memory"
            )
            raise InvalidInput(source.name, f"{problem}; save its sheets as CSV") from None
        self._check(source.name, sum(len(content) for _, content in sheets), len(sheets))
        packed = source.packed or len(sheets) > 1
        return [
            Source(f"{source.name}/{name}", partial(io.BytesIO, content), len(content), packed, source.name)
            for name, content in sheets
        ]

    def _gunzipped(self, source: Source) -> Source:
        def inflate() -> IO[bytes]:
            return cast(IO[bytes], gzip.open(self.enter_context(source.open())))

        size = 0
        with inflate() as file:
            while block := file.read(1 << 22):
                size += len(block)
                self._check(source.name, size, 1)
        return replace(source, open=inflate, size=size)

    def _check(self, name: str, size: int, files: int) -> None:
        if size > self._bytes_left:
            problem = f"is too large: the limit is {MAX_TOTAL_MB} MB in all, unpacked; export shorter periods"
            raise InvalidInput(name, problem)
        if files > self._files_left:
            raise InvalidInput(
                name, f"holds too many files: the limit is {MAX_FILES:,}; give fewer at a time"
            )


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _is_litter(name: str) -> bool:
    parts = PurePosixPath(name.replace("\\", "/")).parts
    hidden = any(part.startswith((".", "~$")) and part != ".." for part in parts)
    return hidden or "__MACOSX" in parts or name.lower().endswith(("thumbs.db", "desktop.ini"))
