"""Refuse what no route should have to see."""

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import error_response
from app.errors import InvalidInput

# A route that takes a file raises this for its own request, after the key has been checked.
BODY_LIMIT = "nextsquare.body_limit"
MAX_BODY_BYTES = 8 << 20


class RequestGuard:
    """Bounds the size of a body as it arrives, and keeps NUL, which PostgreSQL cannot store, out of URLs."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        if "\x00" in scope["path"] or b"%00" in scope["query_string"]:
            refusal = error_response(InvalidInput("The address holds a NUL character. Remove it."))
            return await refusal(scope, receive, send)
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            if not received:
                _check_size(scope, int(dict(scope["headers"]).get(b"content-length", 0)))
            message = await receive()
            received += len(message.get("body", b""))
            _check_size(scope, received)
            return message

        return await self.app(scope, receive_within_limit, send)


def _check_size(scope: Scope, size: int) -> None:
    limit = scope.get(BODY_LIMIT, MAX_BODY_BYTES)
    if size > limit:
        # FastAPI lets only this kind of error through while it reads a body.
        raise HTTPException(
            413, f"The body is over the limit of {limit:,} bytes. Compress it, or send it in parts."
        )
