"""Sentences and equations, as plain text and for a notebook."""

from collections.abc import Sequence

from .formula import Formula, Term, added

_LONGEST_LINE = 70  # in plain characters


class Page:
    """It prints as plain text, and a notebook typesets it."""

    def __init__(self) -> None:
        self._text: list[str] = []
        self._markdown: list[str] = []

    def __repr__(self) -> str:
        return "\n".join(self._text).strip()

    def _repr_markdown_(self) -> str:
        return "\n\n".join(self._markdown)

    def say(self, sentence: str, *symbols: Formula) -> None:
        """Add a sentence, with a symbol in the place of each %s."""
        self._text.append("\n" + sentence % tuple(symbol.text for symbol in symbols))
        self._markdown.append(sentence % tuple(f"${s.latex.strip()}$" for s in symbols))

    def equate(self, left: Sequence[Term], right: Sequence[Term]) -> None:
        """Add an equation. A long one gets a line for each term."""
        rows = [*_rows(left, ""), *_rows(right, "= ")]
        if sum(len(row.text) for row in rows) <= _LONGEST_LINE:
            self._text.append("    " + " ".join(row.text for row in rows))
            self._markdown.append(f"$$ {' '.join(row.latex for row in rows)} $$")
        else:
            self._text += ["    " + row.text for row in rows]
            lines = r" \\ ".join(rf"& \displaystyle {row.latex}" for row in rows)
            self._markdown.append(rf"$$ \begin{{array}}{{ll}} {lines} \end{{array}} $$")


def _rows(side: Sequence[Term], sign: str) -> list[Formula]:
    ordered = sorted(side, key=lambda term: term[0])
    signs = [sign, *("- " if negative else "+ " for negative, _ in ordered[1:])]
    terms = [added(ordered[:1]), *(term for _, term in ordered[1:])]
    return [Formula(s + term.text, s + term.latex) for s, term in zip(signs, terms, strict=True)]
