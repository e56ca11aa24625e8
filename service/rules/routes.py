"""Rules: settings for new streams, by name pattern."""

import hashlib
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from service.common.problems import Problem
from service.common.responses import json_response
from service.storage.rules.book import MAX_RULES
from service.storage.rules.rule import ID_PATTERN, RULE_EXAMPLE, Rule, RuleSettings

router = APIRouter(prefix="/v1/rules", tags=["Rules"])

_Id = Annotated[str, Path(alias="id", pattern=ID_PATTERN, examples=["plants"])]


class RulePage(BaseModel):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"items": [{"id": "plants", **RULE_EXAMPLE}], "next": None}]}
    )

    items: list[Rule]
    next: str | None = Field(description="The `cursor` of the next page.")


def _document(rule: Rule) -> dict[str, Any]:
    return {"id": rule.id, "streams": rule.streams, "from_file": rule.from_file} | rule.given()


async def _store(request: Request, identifier: str, settings: RuleSettings) -> Response:
    rule = Rule.model_validate({"id": identifier, **settings.given()}, context="stored")
    await request.app.state.rules.put(rule)
    return json_response(_document(rule))


@router.get("", summary="List rules", response_model=RulePage)
async def list_rules(
    request: Request, cursor: str = "", limit: Annotated[int, Query(ge=1, le=MAX_RULES)] = MAX_RULES
) -> Response:
    rules = [rule for identifier, rule in sorted((await request.app.state.rules.all()).items()) if identifier > cursor]
    items = [_document(rule) for rule in rules[:limit]]
    return json_response({"items": items, "next": items[-1]["id"] if rules[limit:] else None})


@router.post("", summary="Add a rule", response_model=Rule, status_code=201)
async def add_rule(request: Request, settings: RuleSettings) -> Response:
    """Streams created from now on get these settings; existing ones keep theirs.

    Every rule that matches applies, the one with the longest patterns last. The id follows from the patterns, so
    posting the same ones again replaces the rule.
    """
    patterns = "\0".join([settings.streams, *map("=".join, sorted(settings.match_labels.items()))])
    response = await _store(request, f"rule_{hashlib.sha256(patterns.encode()).hexdigest()[:16]}", settings)
    response.status_code = 201
    return response


@router.put("/{id}", summary="Create or replace a rule", response_model=Rule)
async def put_rule(request: Request, identifier: _Id, settings: RuleSettings) -> Response:
    return await _store(request, identifier, settings)


@router.get("/{id}", summary="Get a rule", response_model=Rule)
async def get_rule(request: Request, identifier: _Id) -> Response:
    if rule := (await request.app.state.rules.all()).get(identifier):
        return json_response(_document(rule))
    raise _not_found(identifier)


@router.delete("/{id}", summary="Delete a rule", status_code=204)
async def delete_rule(request: Request, identifier: _Id) -> None:
    if not await request.app.state.rules.delete(identifier):
        raise _not_found(identifier)


def _not_found(identifier: str) -> Problem:
    return Problem(404, f"There is no rule with the id {identifier!r}.", "id")
