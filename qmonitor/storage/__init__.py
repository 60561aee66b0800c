"""Saving and loading."""

from .archive import load, save
from .clicks_csv import read_clicks

__all__ = ["load", "read_clicks", "save"]
