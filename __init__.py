"""Braggplan: proton and carbon treatment planning for research and teaching."""

from .engine.about import VERSION as __version__

__all__ = ["__version__"]
