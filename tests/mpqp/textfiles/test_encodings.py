import io

import pytest

from mpqp.textfiles.encodings import UnreadableFile, read_lines, read_text

TEXT = "Zürich – 1\nsecond\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(encoding, newline):
    assert read_text(io.BytesIO(TEXT.replace("\n", newline).encode(encoding))) == TEXT


def test_characters_and_line_ends_survive_chunk_boundaries(tmp_path):
    path = tmp_path / "long.txt"
    path.write_bytes("θθθ\r\nθθθθθ\r\n!".encode() * 30000)
    assert "".join(read_lines(path)) == "θθθ\nθθθθθ\n!" * 30000 + "\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04rest", "zip archive"),
        (b"abc\0\0\0\1defgh", "binary data"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_is_not_text_is_refused(data, cause):
    with pytest.raises(UnreadableFile, match=cause):
        read_text(io.BytesIO(data))
