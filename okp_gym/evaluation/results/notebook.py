"""Results as a notebook shows them."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape


def html_table(rows: Mapping[str, Mapping[str, str]], caption: str, notes: Sequence[str] = ()) -> str:
    """Return a table in HTML, with the notes below. `rows` holds, for each name, the cells by column title."""
    titles = list(dict.fromkeys(title for cells in rows.values() for title in cells))
    header = _cells("th", ["", *titles])
    body = "".join(
        f"<tr>{_cells('th', [name])}{_cells('td', (cells.get(title, '') for title in titles))}</tr>"
        for name, cells in rows.items()
    )
    table = f"<table><caption>{escape(caption)}</caption><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>"
    return table + _cells("p", notes)


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
