"""Shorthand for tests of jobs."""

import json
import time

from app.services.jobs import leases, steps
from app.studies.base import Run
from app.studies.catalogue import study_of
from app.studies.runner import run_study

ASYNC = {"Prefer": "respond-async"}
# Quick, and in one piece.
TINY = {"replicates": 50, "population_size": 200, "sample_size": 20}
# Quick, and in a piece for each population.
THREE_PIECES = TINY | {"populations": 3}


def store_of(api):
    return api.client.app.state.store


def submit(api, kind="status-bias", parameters=TINY, status=202, **more):
    return api.post("/v1/jobs", {"kind": kind, "parameters": parameters, **more}, status)


def send_later(scheme, path, content, status=202, headers=ASYNC, **params):
    return scheme.send("POST", path, status, content=content, headers=headers, params=params)


def read(api, job):
    return api.get(f"/v1/jobs/{job['id']}")


def work_off(api):
    """Do every waiting step in this process, as a worker would."""
    while lease := leases.take(store_of(api)):
        assert steps.perform(store_of(api), lease) is None
        assert not leases.is_held(store_of(api), lease)


def finished(api, job):
    work_off(api)
    return read(api, job)


def undisturbed(kind, parameters, seed):
    study = study_of(kind)
    return json.loads(run_study(study, Run(study.parameters(**parameters), seed)).model_dump_json())


def leftovers(api, job):
    """How many rows of input and pieces a job has."""
    with store_of(api).database.connect() as connection:
        return sum(
            connection.exec_driver_sql(f"SELECT count(*) FROM {table} WHERE job_id = '{job['id']}'").scalar()
            for table in ("job_inputs", "job_pieces")
        )


def eventually(check, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, "It never happened"
        time.sleep(0.03)
    return found


def ended(api, job):
    return eventually(lambda: (now := read(api, job))["finished_at"] and now)
