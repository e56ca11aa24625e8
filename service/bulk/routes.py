"""Changing, muting and deleting many streams in one request."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import APIRouter, Body, Path, Request, Response

from service.bulk.patches import patched
from service.bulk.selection import DryRun, Outcome, Selected, Selection, for_each, refuse_unknown
from service.common import times
from service.common.problems import Problem
from service.common.responses import json_response
from service.engine import control
from service.engine.stream import Stream
from service.storage.rules.rule import ID_PATTERN
from service.storage.streams.definition import StreamSettings
from service.storage.streams.series import series_of
from service.streams.models import Mute

router = APIRouter(prefix="/v1", tags=["Many streams"])


@router.patch("/streams", summary="Change the settings of many streams", response_model=Outcome)
async def change_streams(request: Request, selection: Selected, _: Annotated[StreamSettings, Body()]) -> Response:
    """Unlike with PUT, `labels`, `limits`, `min_change` and `detector` are added to what each stream has."""
    state, given = request.app.state, await request.json()

    def settings_for(stream: Stream) -> StreamSettings:
        return patched(stream.settings, given)

    return await _answer(request, selection, lambda name: control.revise(state.streams, name, settings_for))


@router.delete("/streams", summary="Delete many streams", response_model=Outcome)
async def delete_streams(request: Request, selection: Selected) -> Response:
    """It needs a filter. `match=*` is every stream."""
    if not selection.is_filtered:
        raise Problem(422, "Say which streams to delete, with match, label or stream. For all, use match=*.", "match")
    return await _answer(request, selection, lambda name: control.delete(request.app.state.streams, name))


@router.post("/mutes", summary="Mute many streams, now or ahead of time", response_model=Outcome)
async def mute_streams(request: Request, selection: Selected, mute: Mute) -> Response:
    start, until = mute.span(times.now())
    return await _answer(request, selection, lambda name: control.mute(request.app.state.streams, name, until, start))


@router.delete("/mutes", summary="Unmute many streams", response_model=Outcome)
async def unmute_streams(request: Request, selection: Selected) -> Response:
    """Also calls off their planned mutes."""
    return await _answer(request, selection, lambda name: control.mute(request.app.state.streams, name, None))


@router.post("/rules/{id}/apply", summary="Apply a rule to the streams that exist", response_model=Outcome)
async def apply_rule(
    request: Request,
    identifier: Annotated[str, Path(alias="id", pattern=ID_PATTERN, examples=["plants"])],
    dry_run: DryRun = False,
) -> Response:
    """The settings that the rule names become what a new stream would get, so a narrower rule still has the last word.

    Its labels are added, and all other settings stay.
    """
    refuse_unknown(request, ("dry_run",))
    state = request.app.state
    if (rule := (await state.rules.all()).get(identifier)) is None:
        raise Problem(404, f"There is no rule with the id {identifier!r}.", "id")
    named = rule.model_fields_set & StreamSettings.model_fields.keys()
    layers = await state.rules.current()

    def settings_for(stream: Stream) -> StreamSettings:
        layered = layers.settings_for(series_of(stream.name, stream.settings.labels))
        labels = stream.settings.labels | {key: layered.labels.get(key, value) for key, value in rule.labels.items()}
        return StreamSettings().model_copy(update={name: getattr(layered, name) for name in named} | {"labels": labels})

    selection = Selection("", lambda name, labels: rule.applies_to(series_of(name, labels)), True, dry_run)
    return await _answer(request, selection, lambda name: control.revise(state.streams, name, settings_for))


async def _answer(request: Request, selection: Selection, work: Callable[[str], Awaitable[None]]) -> Response:
    return json_response(await for_each(await selection.find(request.app.state.redis), selection.dry_run, work))
