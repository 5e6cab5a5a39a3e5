"""`Prefer: respond-async` (RFC 7240), which turns a slow request into a job."""

import re
from typing import Annotated, Any

from fastapi import Depends, Header, Response
from pydantic import BaseModel

from app.api.dependencies import SchemeAccess
from app.files.records import Upload
from app.services.jobs.models import Job
from app.services.jobs.submit import submit_task

_ASYNC = "respond-async"
_DESCRIPTION = f"`{_ASYNC}` runs the request as a job, and answers 202 with the job to follow."

ACCEPTED: dict[int | str, dict[str, Any]] = {202: {"model": Job, "description": "Queued as a job"}}


async def _prefers_async(
    prefer: Annotated[list[str] | None, Header(description=_DESCRIPTION)] = None,
) -> bool:
    names = (re.split("[;=]", each)[0] for line in prefer or [] for each in line.split(","))
    return any(name.strip().lower() == _ASYNC for name in names)


PrefersAsync = Annotated[bool, Depends(_prefers_async)]


def as_job(at: SchemeAccess, kind: str, options: BaseModel, upload: Upload | None = None) -> Response:
    response = accepted(submit_task(at.store, at.caller, at.scheme, kind, options, upload))
    response.headers["Preference-Applied"] = _ASYNC
    return response


def accepted(job: Job) -> Response:
    return Response(job.model_dump_json(), 202, {"Location": f"/v1/jobs/{job.id}"}, "application/json")
