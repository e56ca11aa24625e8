"""A browser trades a key for a cookie, which it then sends with fetch, EventSource and WebSocket alike."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from service.access.credentials import SESSION_COOKIE
from service.access.keys import ALL_SCOPES, SESSION_SECONDS, Keyring
from service.access.middleware import CALLER, unauthorized

router = APIRouter(tags=["Access"])


class Session(BaseModel):
    keys_required: bool = Field(description="False if the service is open.", examples=[True])
    scopes: list[str] = Field(description="What the caller may do; empty without a valid key.", examples=[["read"]])


@router.get("/v1/session", summary="What may I do?")
async def get_session(request: Request) -> Session:
    if not Keyring(request.app.state.settings.api_keys.get_secret_value()).keys:
        return Session(keys_required=False, scopes=sorted(ALL_SCOPES))
    key = request.scope[CALLER]
    return Session(keys_required=True, scopes=sorted(key.scopes) if key else [])


@router.post("/v1/session", summary="Sign a browser in")
async def create_session(request: Request, response: Response) -> Session:
    """Sets a cookie that stands for the request's `Authorization` key for 30 days. It does not contain the key."""
    session = await get_session(request)
    if session.keys_required:
        key = request.scope[CALLER]
        if key is None:
            raise unauthorized()
        # Behind a proxy that ends TLS, only the browser knows the scheme.
        secure = request.headers.get("origin", request.url.scheme).startswith("https")
        token = key.new_session()
        response.set_cookie(SESSION_COOKIE, token, SESSION_SECONDS, secure=secure, httponly=True, samesite="strict")
    return session


@router.delete("/v1/session", status_code=204, summary="Sign a browser out")
async def delete_session(response: Response) -> None:
    response.delete_cookie(SESSION_COOKIE, httponly=True, samesite="strict")
