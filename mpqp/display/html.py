"""Text and tables as HTML."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence


def html_text(value: object) -> str:
    """Text that neither the browser nor MathJax takes for markup."""
    return html.escape(str(value)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def html_table(header: Sequence[str], rows: Sequence[Iterable[object]], total: int) -> str:
    """The first rows of a table that has `total`; nothing if it has none."""

    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    if total > len(rows):
        body += f'<tr><td colspan="{len(header)}">and {total - len(rows):,} more</td></tr>'
    return f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>" if total else ""
