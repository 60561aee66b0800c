"""Progress bars, in terminals and in notebooks."""

import contextlib
import time
import warnings
from collections.abc import Iterator

from ..engines.job import Progress, quiet

_SETTLED = 2.0  # seconds, after which the pace says how long the run will be
_LONG = 30.0  # seconds: for a longer run the bar says so, and what would be quicker
PATIENCE = 2.0  # seconds that a call which is usually quick goes without a bar


@contextlib.contextmanager
def progress_bar(name: str, shown: bool, quicker: str = "", delay: float = 0) -> Iterator[Progress]:
    """It appears after `delay` seconds."""
    if not shown:
        yield quiet
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, tqdm's text bar serves as well
        from tqdm.auto import tqdm

    form, began = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}", time.monotonic()

    def report(done: float) -> None:
        elapsed = time.monotonic() - began
        if elapsed > _SETTLED and done and elapsed / done > _LONG:
            length = f"about {tqdm.format_interval(elapsed / done)} in all"
            bar.set_postfix_str("; ".join(filter(None, [length, quicker])), refresh=False)
        bar.update(max(int(1000 * done) - bar.n, 0))

    with tqdm(total=1000, desc=name, bar_format=form, leave=False, miniters=0, delay=delay) as bar:
        yield report
