"""Tables for pandas, which loads when one is asked for."""

from collections.abc import Mapping
from typing import Any

from .._optional import require
from .._types import Array


def frame(columns: Mapping[str, Array], times: Array | None = None) -> Any:
    pandas = require("pandas", "tables", "to_dataframe")
    index = None if times is None else pandas.Index(times, name="t", copy=True)
    return pandas.DataFrame(dict(columns), index=index, copy=True)


def series_frame(source: Any, kinds: tuple[str, ...]) -> Any:
    """For what has `times`, a `rate`, and some kinds of value by name."""
    named = {f"{kind}_{n}": v for kind in kinds for n, v in getattr(source, kind).items()}
    return frame(named | {"rate": source.rate}, source.times)
