"""FASTA: a sequence of letters, each a label."""

import re

from detectors.errors import InputError
from service.files.series import Series
from service.files.table import BYTES_PER_CELL, Reading, listed, pick, quoted, unique_names


def read_fasta(text: str, reading: Reading) -> Series:
    """Records stand where other formats have columns."""
    reading.check_size(len(text) * 8 // BYTES_PER_CELL, 1)
    records = _records(text)
    names = list(records)
    wanted = reading.options.column
    if len(wanted) > 1 or (not wanted and len(names) > 1):
        raise InputError(f"The file holds the sequences {listed(names)}. Choose one with `column=NAME`.", "column")
    name = pick(wanted[0], names, "sequence", "column") if wanted else names[0]
    letters = records[name]
    if not letters:
        raise InputError(f"The sequence {quoted(name)} is empty.", "file")
    unknown = set("-.*") | {spelling.upper() for spelling in reading.options.missing}
    # In DNA every other letter is a base that could not be told; in a protein only X is.
    is_nucleic = sum(map(letters.count, "ACGTUN-")) >= 0.9 * len(letters)
    unknown |= set(letters) - set("ACGTU") if is_nucleic else {"X"}
    values = [None if letter in unknown else letter for letter in letters]
    reading.notes.append(f"Read {len(values):,} letters of the sequence {quoted(name)}.")
    if gaps := values.count(None):
        reading.notes.append(f"Gaps and unknown letters count as missing ({gaps:,} of them).")
    return Series(values, (name,), tuple(names), notes=tuple(reading.notes))


def _records(text: str) -> dict[str, str]:
    titles: list[str] = []
    sequences: list[list[str]] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith(">"):
            titles.append("".join(line[1:].split()[:1]) or "sequence")
            sequences.append([])
        elif line and not line.startswith(";"):
            letters = re.sub(r"[\s0-9]+", "", line)  # some tools number the lines and group the letters
            if stray := re.search(r"[^A-Za-z*.-]", letters):
                raise InputError(f"Line {number}: {quoted(stray[0])} is not a letter of a sequence.", "file")
            if not sequences:
                titles, sequences = ["sequence"], [[]]
            sequences[-1].append(letters.upper())
    if not sequences:
        raise InputError("The file holds no sequence.", "file")
    return dict(zip(unique_names(titles), map("".join, sequences), strict=True))
