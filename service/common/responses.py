"""JSON answers for routes whose documents are large or frequent, where checking them again would cost too much."""

from typing import Any

import msgspec
from fastapi import Response


def json_response(document: Any) -> Response:
    """NaN goes out as null."""
    return Response(msgspec.json.encode(document), media_type="application/json")
