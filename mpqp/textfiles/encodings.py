"""Decoding of users' text files: the one place that knows about encodings."""

from __future__ import annotations

import codecs
import io
import itertools
import os
from collections.abc import Iterator
from contextlib import nullcontext
from typing import BinaryIO

__all__ = ["Source", "UnreadableFile", "read_lines", "read_text", "source_name"]

Source = str | os.PathLike[str] | BinaryIO

_CHUNK_BYTES = 1 << 16
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY_SIGNATURES = (
    (b"PK\x03\x04", "a zip archive (such as .xlsx or .npz)"),
    (b"\xd0\xcf\x11\xe0", "an Excel or Office document"),
    (b"\x1f\x8b", "a gzip archive"),
    (b"\x93NUMPY", "a NumPy array file"),
)


class UnreadableFile(ValueError):
    """A file's content is not what was asked for. The message names the file and the cause."""


def source_name(source: Source) -> str:
    """What to call a path or an open file in a message."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return str(getattr(source, "name", "input"))


def read_text(source: Source) -> str:
    """The whole text of a path or a binary file, with ``\\n`` line ends and no byte-order mark.

    UTF-8, UTF-16 and UTF-32 are recognised. Bytes that are not UTF-8 are read as Windows-1252, which
    covers Latin-1. A binary file raises `UnreadableFile`.
    """
    return "".join(_decoded_chunks(source))


def read_lines(source: Source) -> Iterator[str]:
    """The lines of `read_text`, each ending in ``\\n``, in constant memory."""
    unfinished = ""
    for chunk in _decoded_chunks(source):
        *lines, unfinished = (unfinished + chunk).split("\n")
        for line in lines:
            yield line + "\n"
    if unfinished:
        yield unfinished + "\n"


def _decoded_chunks(source: Source) -> Iterator[str]:
    name = source_name(source)
    with open(source, "rb") if isinstance(source, str | os.PathLike) else nullcontext(source) as file:
        head = file.read(_CHUNK_BYTES)
        for signature, kind in _BINARY_SIGNATURES:
            if head.startswith(signature):
                raise UnreadableFile(f"{name} is {kind}, not a text file")
        encoding = _encoding_of(head)
        errors = "mpqp-windows-1252" if encoding.startswith("utf-8") else "strict"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
        for chunk in itertools.chain([head], iter(lambda: file.read(_CHUNK_BYTES), b""), [b""]):
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:
                raise UnreadableFile(f"{name} is damaged or cut short: it is not valid {encoding}") from error
            if "\0" in text:
                raise UnreadableFile(f"{name} holds binary data, not text")
            yield text


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly Latin text has a zero in every other byte.
    even, odd, pairs = head[0::2].count(0), head[1::2].count(0), len(head) // 2
    if max(even, odd) > pairs / 2 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("mpqp-windows-1252", _as_windows_1252)
