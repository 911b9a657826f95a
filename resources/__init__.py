"""Protocols, machines, model presets, trained weights and icons."""

from pathlib import Path


def resource_path(*parts: str) -> Path:
    """Return the path of a file or folder that ships with Braggplan."""
    return Path(__file__).parent.joinpath(*parts)
