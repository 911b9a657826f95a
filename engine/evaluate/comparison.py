"""Doses side by side."""

from .curves import dvh_curves

__all__ = ["dvh_curves"]
