"""Files, checkpoints and tables of clicks. docs/files.md is the specification."""

from .archive import load, save
from .clicks_csv import read_clicks

__all__ = ["load", "read_clicks", "save"]
