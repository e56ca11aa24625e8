"""The parts of a multipart/form-data body that is already in memory."""

import io
from dataclasses import dataclass, field

from python_multipart import FormParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import Field, File, parse_options_header

from detectors.errors import InputError

_MOST_PARTS = 100


@dataclass
class Form:
    files: list[tuple[str, bytes]] = field(default_factory=list)
    texts: list[tuple[str, str]] = field(default_factory=list)


def is_multipart(content_type: str) -> bool:
    return content_type.lower().startswith("multipart/form-data")


def read_form(body: bytes, content_type: str, file_names: tuple[str, ...]) -> Form:
    """A part is a file if it has a file name, or if it is called one of `file_names`."""
    form = Form()

    def add(part: Field | File) -> None:
        name = (part.field_name or b"").decode(errors="replace")
        if isinstance(part, File):
            assert isinstance(part.file_object, io.BytesIO)
            form.files.append((name, part.file_object.getvalue()))
        elif name in file_names:
            form.files.append((name, part.value or b""))
        else:
            form.texts.append((name, (part.value or b"").decode(errors="replace")))
        if len(form.files) + len(form.texts) > _MOST_PARTS:
            raise InputError(f"The form has more than {_MOST_PARTS} parts.", "body")

    try:
        boundary = parse_options_header(content_type)[1].get(b"boundary")
        parser = FormParser("multipart/form-data", add, add, None, boundary, config={"MAX_MEMORY_FILE_SIZE": len(body)})
        parser.write(body)
        parser.finalize()
    except FormParserError as error:
        raise InputError(f"The body is not valid multipart/form-data: {error}", "body") from None
    return form
