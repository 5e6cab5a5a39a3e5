"""Diagnostics."""

from fastapi import APIRouter

router = APIRouter(tags=["Diagnostics"])
