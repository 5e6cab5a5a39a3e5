"""The least that a service could do, to set Nextsquare's timings beside."""

import csv
import gzip
import os
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import httpx
import psycopg
import sqlalchemy as sa
from fastapi import FastAPI

from tests.service.support import environment, free_port

_COLUMNS = "square TEXT PRIMARY KEY, region TEXT, country TEXT, district TEXT, land FLOAT, edge TEXT"


def bare_app() -> FastAPI:
    """One route that makes one indexed query."""
    url = os.environ["NEXTSQUARE_DATABASE_URL"].replace("postgresql:", "postgresql+psycopg:")
    app, engine = FastAPI(), sa.create_engine(url, isolation_level="AUTOCOMMIT")
    query = sa.text("SELECT name FROM schemes WHERE slug = :slug")

    @app.get("/{slug}")
    def read(slug: str):
        with engine.connect() as connection:
            return {"name": connection.scalar(query, {"slug": slug})}

    return app


@contextmanager
def bare_server(database_url: str) -> Iterator[str]:
    port = free_port()
    command = [
        "uvicorn",
        "--factory",
        "benchmarks.baselines:bare_app",
        f"--port={port}",
        "--log-level=warning",
    ]
    with subprocess.Popen([sys.executable, "-m", *command], env=environment(database_url)) as process:
        try:
            for _ in range(600):
                with suppress(httpx.TransportError):
                    httpx.get(f"http://127.0.0.1:{port}/none", trust_env=False)
                    break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def bulk_load(database_url: str, frame: Path) -> None:
    """The file into a table keyed by square, unchecked: by executemany, or on PostgreSQL by COPY."""
    statements = ("DROP TABLE IF EXISTS bare", f"CREATE TABLE bare ({_COLUMNS})")
    if database_url.startswith("sqlite"):
        with (
            closing(sqlite3.connect(sa.make_url(database_url).database)) as connection,
            connection,
            gzip.open(frame, "rt") as file,
        ):
            for statement in statements:
                connection.execute(statement)
            next(rows := csv.reader(file))
            connection.executemany("INSERT INTO bare VALUES (?, ?, ?, ?, ?, ?)", rows)
        return
    with psycopg.connect(database_url) as connection, gzip.open(frame) as file:
        for statement in statements:
            connection.execute(statement)
        with connection.cursor().copy("COPY bare FROM STDIN (FORMAT csv, HEADER)") as copy:
            while block := file.read(1 << 20):
                copy.write(block)
