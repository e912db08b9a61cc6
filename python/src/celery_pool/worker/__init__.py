"""Checks what a worker receives."""
