"""Small tables that show as HTML in Jupyter and as text elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    note: str = ""

    def text(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join(filter(None, [self.title, *lines, self.note]))

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            inner = (f'<{tag} style="text-align:left">{_plain(c)}</{tag}>' for c in cells)
            return f"<tr>{''.join(inner)}</tr>"

        head = f"<thead>{line('th', self.header)}</thead>" if self.header else ""
        body = "".join(line("td", row) for row in self.rows)
        note = f"<p>{_plain(self.note)}</p>" if self.note else ""
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f'<b>{_plain(self.title)}</b><table style="margin-left:0">{head}'
            f"<tbody>{body}</tbody></table>{note}</div>"
        )


def _plain(text: str) -> str:
    """Text that neither the browser nor MathJax reads as markup."""
    return escape(text).replace("$", "<span>$</span>")


class Tabular:
    """Displays as its `_table()`."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
