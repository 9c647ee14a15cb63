"""The progress bar."""

import contextlib
import sys
from collections.abc import Callable, Iterator

_BAR_DELAY_SECONDS = 0.3

Report = Callable[[int, int], None]
"""Is told the steps done and the steps in all."""


@contextlib.contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Report | None]:
    """A bar for the length of the block; for None, only in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if wanted is None else wanted):
        yield None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(leave=False, bar_format=layout, delay=0 if wanted else _BAR_DELAY_SECONDS) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report
