"""What routes are given: the store, the caller and the scheme, once the caller's key has been checked."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Path, Request
from fastapi.openapi.models import HTTPBearer
from fastapi.security.base import SecurityBase
from starlette.concurrency import run_in_threadpool

from app.services.access import Caller, Permission, authorise, authorise_for, digest_of
from app.services.scheme import Scheme
from app.services.store import Store

SCHEME = "/v1/schemes/{slug}"


@dataclass(frozen=True)
class Access:
    store: Store
    caller: Caller


@dataclass(frozen=True)
class SchemeAccess(Access):
    scheme: Scheme


def store_of(request: Request) -> Store:
    return request.app.state.store


def key_digest(request: Request) -> str | None:
    kind, _, key = request.headers.get("authorization", "").partition(" ")
    return digest_of(key.strip()) if kind.lower() == "bearer" and key.strip() else None


class _Guard(SecurityBase):
    model = HTTPBearer()
    scheme_name = "key"

    def __init__(self, permission: Permission) -> None:
        self.permission = permission


class _InstanceGuard(_Guard):
    async def __call__(self, request: Request) -> Access:
        store = store_of(request)
        return Access(store, await run_in_threadpool(authorise, store, key_digest(request), self.permission))


class _SchemeGuard(_Guard):
    async def __call__(self, request: Request, slug: Annotated[str, Path()]) -> SchemeAccess:
        store = store_of(request)
        found = await run_in_threadpool(authorise_for, store, key_digest(request), slug, self.permission)
        return SchemeAccess(store, *found)


def _in_scheme(permission: Permission) -> Any:
    return Depends(_SchemeGuard(permission))


AnyKey = Annotated[Access, Depends(_InstanceGuard(Permission.IDENTIFY))]
Admin = Annotated[Access, Depends(_InstanceGuard(Permission.ADMINISTER))]
SchemeAdmin = Annotated[SchemeAccess, _in_scheme(Permission.ADMINISTER)]
Member = Annotated[SchemeAccess, _in_scheme(Permission.IDENTIFY)]
CoverageReader = Annotated[SchemeAccess, _in_scheme(Permission.COVERAGE)]
EstimatesReader = Annotated[SchemeAccess, _in_scheme(Permission.ESTIMATES)]
RecordsReader = Annotated[SchemeAccess, _in_scheme(Permission.RECORDS)]
OffersReader = Annotated[SchemeAccess, _in_scheme(Permission.READ_OFFERS)]
Contributor = Annotated[SchemeAccess, _in_scheme(Permission.POST_RETURNS)]
Claimant = Annotated[SchemeAccess, _in_scheme(Permission.CLAIM)]
Website = Annotated[SchemeAccess, _in_scheme(Permission.ACCEPT)]
Coordinator = Annotated[SchemeAccess, _in_scheme(Permission.MANAGE)]
