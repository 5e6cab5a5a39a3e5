"""Estimates."""

from fastapi import APIRouter

router = APIRouter(tags=["Estimates"])
