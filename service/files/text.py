"""Bytes to text, in whatever encoding they were saved."""

import codecs
import re

import charset_normalizer

from detectors.errors import InputError
from service.files.table import Reading, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256", "cp874", "cp1252"]
_SAMPLE = 1 << 20
# Colour codes, and characters that nobody sees: NUL padding, DOS's end mark, the marks of joined files.
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\ufeff\u200b\u200e\u200f]")
_FENCE = re.compile(r"\A(\s*)```\w*[ \t]*\n(.*\n)```\s*\Z", re.DOTALL)


def decode(data: bytes, reading: Reading) -> str:
    """The file's text, with every kind of line end as a newline. Line numbers are kept."""
    encoding = reading.options.encoding or _marked_encoding(data)
    text = _decode_as(data, encoding) if encoding else _decode_unmarked(data, reading)
    text = _INVISIBLE.sub("", text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _FENCE.sub(r"\1\n\2", text)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 leave every other byte zero.
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        text = data.decode(encoding)
        text.encode()  # some codecs let half a surrogate pair through
    except UnicodeError as error:
        raise InputError(f"The file is not valid {encoding}: {error}. Set `encoding=NAME`.", "encoding") from error
    except (LookupError, ValueError) as error:
        raise InputError(f"{quoted(encoding)} is not a known text encoding.", "encoding") from error
    return text


def _decode_unmarked(data: bytes, reading: Reading) -> str:
    start = data[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 or start.startswith(b"%PDF"):
        raise InputError("This is not a data file: it is not CSV, JSON, Parquet, a workbook or FASTA.", "file")
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text[:_SAMPLE]))
    if len(re.findall("[^\x00-\x7f]", text[:_SAMPLE])) >= 2 * stray:
        reading.notes.append("The file is UTF-8 but for a few bytes, which were read as cp1252.")
        return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    encoding = _guess_code_page(data[:_SAMPLE])
    # Digits and separators are the same in all of these, so a wrong guess can only garble names.
    reading.notes.append(f"The file is not UTF-8 and was read as {encoding}. If names look wrong, set `encoding=NAME`.")
    return data.decode(encoding, errors="replace")


def _guess_code_page(sample: bytes) -> str:
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) > 2 for run in runs) < len(runs) / 5:
        return "cp1252"  # accents stand alone; other scripts come as whole words
    words = dict.fromkeys(re.findall(rb"[\x40-\x7e]{0,20}[\x80-\xff][\x40-\xff]*", sample))
    guess = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES, threshold=0.5).best()
    return guess.encoding if guess else "cp1252"
