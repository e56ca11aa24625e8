"""The OpenAPI description of routes that read their own body, since it may be JSON, a file or a form."""

from typing import Any

from service.analyses.requests import KINDS
from service.files.options import ReadOptions

_FILE = {"type": "string", "format": "binary"}


def describe_input(kind_name: str, examples: dict[str, dict[str, Any]]) -> dict[str, Any]:
    kind = KINDS[kind_name]
    schema = _inlined(kind.request.model_json_schema())
    options = {name: field for name, field in schema["properties"].items() if name in kind.option_names}
    parts = dict.fromkeys(("file",) if len(kind.data) == 1 else kind.data, _FILE)
    content = {
        "application/json": {"schema": schema, "examples": {name: {"value": body} for name, body in examples.items()}},
        "application/octet-stream": {"schema": _FILE},
        "multipart/form-data": {"schema": {"type": "object", "properties": parts, "required": list(parts)}},
    }
    fields = options | ReadOptions.model_json_schema()["properties"]
    return {
        "requestBody": {"required": True, "content": content},
        "parameters": [_parameter(name, field) for name, field in fields.items()],
    }


def _parameter(name: str, field: dict[str, Any]) -> dict[str, Any]:
    # A default here would be sent by clients, and a query has no null.
    choices = [choice for choice in field.get("anyOf", [field]) if choice.get("type") != "null"]
    schema = dict(choices[0]) if len(choices) == 1 else {"anyOf": choices}
    schema.pop("default", None)
    parameter = {"name": name, "in": "query", "required": False, "description": field.get("description", "")}
    if schema.get("type") == "object" or "oneOf" in schema:
        return {**parameter, "content": {"application/json": {"schema": schema}}}
    return {**parameter, "schema": schema}


def _inlined(schema: dict[str, Any]) -> dict[str, Any]:
    """Without its `$defs`, which would be looked for at the root of the whole document."""
    definitions = schema.pop("$defs", {})

    def resolve(node: Any) -> Any:
        if isinstance(node, list):
            return [resolve(item) for item in node]
        if not isinstance(node, dict):
            return node
        target = definitions[node["$ref"].rpartition("/")[2]] if "$ref" in node else {}
        return {key: resolve(value) for key, value in (target | node).items() if key not in ("$ref", "discriminator")}

    return dict(resolve(schema))
