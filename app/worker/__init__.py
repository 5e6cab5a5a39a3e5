"""Huey tasks that run the pieces of a job."""
