"""Progress bars, in terminals and in notebooks."""

import contextlib
import warnings
from collections.abc import Iterator

from ..engines.job import Progress, quiet


@contextlib.contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Progress]:
    if not shown:
        yield quiet
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, tqdm's text bar serves as well
        from tqdm.auto import tqdm

    form = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(total=1000, desc=label, bar_format=form, leave=False) as bar:
        yield lambda done: bar.update(int(1000 * done) - bar.n)
