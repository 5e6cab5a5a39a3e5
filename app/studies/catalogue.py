"""Every study, by its kind. A study's module is imported only when it is asked for."""

from importlib import import_module
from typing import Any

from app.studies.base import Study

KINDS = (
    "adaptive",
    "status-bias",
    "trend-bias",
    "design-comparison",
    "joint-model",
    "marked-process",
    "joint-model-study",
    "marked-process-study",
)


def study_of(kind: str) -> Study[Any]:
    """`kind` is one of KINDS."""
    return import_module(f"app.studies.{kind.replace('-', '_')}").STUDY
