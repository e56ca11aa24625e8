"""The API reference: the OpenAPI document, and a viewer for it that loads nothing from outside."""

from importlib.resources import files
from typing import Any, Literal

from fastapi import APIRouter, FastAPI, Response
from fastapi.responses import FileResponse, HTMLResponse

from service.access.openapi import describe_access
from service.common.problems import MEDIA_TYPE, ProblemDocument

_ERRORS = {
    "4XX": "The request is refused; `detail` says why.",
    "503": "Overloaded, or Redis is away. See Retry-After.",
}

router = APIRouter(include_in_schema=False)

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>driftwire API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<div id="reference"></div>
<script src="docs/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</html>"""
_START = 'SwaggerUIBundle({url: "openapi.json", dom_id: "#reference", deepLinking: true, validatorUrl: null});'
_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"


@router.get("/docs")
async def page() -> Response:
    return HTMLResponse(_PAGE, headers={"Content-Security-Policy": _POLICY})


@router.get("/docs/{asset}")
async def asset(asset: Literal["start.js", "swagger-ui-bundle.js", "swagger-ui.css"]) -> Response:
    if asset == "start.js":
        return Response(_START, media_type="text/javascript")
    return FileResponse(str(files("fastapi_swagger.resources") / asset))


def describe_errors(app: FastAPI) -> None:
    """Makes the OpenAPI document say that every error of every route is a problem document."""
    generate = app.openapi
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}

    def openapi() -> dict[str, Any]:
        document = generate()
        schemas = document.setdefault("components", {}).setdefault("schemas", {})
        schemas["ProblemDocument"] = ProblemDocument.model_json_schema()
        for unused in ("HTTPValidationError", "ValidationError"):
            schemas.pop(unused, None)
        for path in document["paths"].values():
            for operation in path.values():
                responses = operation["responses"]
                responses.pop("422", None)
                for status, description in _ERRORS.items():
                    responses.setdefault(status, {"description": description, "content": content})
        describe_access(document)
        return document

    app.openapi = openapi  # type: ignore[method-assign]
