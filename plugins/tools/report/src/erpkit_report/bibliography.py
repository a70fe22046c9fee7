"""Citations in the text, in the list of references and as BibTeX."""

import re
import unicodedata
from collections.abc import Iterable

import erpkit

MNE = erpkit.Citation(
    "Gramfort, A. and Luessi, M. and Larson, E. and Engemann, D. A. and Strohmeier, D. and "
    "Brodbeck, C. and Goj, R. and Jas, M. and Brooks, T. and Parkkonen, L. and Hämäläinen, M. S.",
    2013,
    "MEG and EEG data analysis with MNE-Python",
    "Frontiers in Neuroscience",
    "10.3389/fnins.2013.00267",
)
COUSINEAU = erpkit.Citation(
    "Cousineau, D.",
    2005,
    "Confidence intervals in within-subject designs: A simpler solution to Loftus and Masson's "
    "method",
    "Tutorials in Quantitative Methods for Psychology",
    "10.20982/tqmp.01.1.p042",
)
MOREY = erpkit.Citation(
    "Morey, R. D.",
    2008,
    "Confidence intervals from normalized data: A correction to Cousineau (2005)",
    "Tutorials in Quantitative Methods for Psychology",
    "10.20982/tqmp.04.2.p061",
)
SIMONSOHN = erpkit.Citation(
    "Simonsohn, U. and Simmons, J. P. and Nelson, L. D.",
    2020,
    "Specification curve analysis",
    "Nature Human Behaviour",
    "10.1038/s41562-020-0912-z",
)


class Bibliography:
    """Collects the sources that a text cites, each once."""

    def __init__(self) -> None:
        self._sources: dict[str, erpkit.Citation] = {}

    def __contains__(self, citation: erpkit.Citation) -> bool:
        return _key(citation) in self._sources

    def cite(self, sentence: str, citations: Iterable[erpkit.Citation]) -> str:
        """Add to a sentence the sources that it does not name already."""
        names = []
        for citation in citations:
            first, *others = _surnames(citation)
            self._sources.setdefault(_key(citation), citation)
            rest = " et al." if len(others) > 1 or others == ["others"] else ""
            rest = rest or "".join(f" & {name}" for name in others)
            if not re.search(rf"{re.escape(first)}\b.{{0,40}}{citation.year}", sentence):
                names.append(f"{first}{rest}, {citation.year}")
        if not names or not sentence:
            return sentence
        # The sources belong to the method, which the first sentence names.
        head, *tail = re.split(r"(?<=[^A-Z]\.) (?=[A-Z])", sentence, maxsplit=1)
        head = head.removesuffix(".")
        opening = f"{head[:-1]}; " if head.endswith(")") else f"{head} ("
        return " ".join([f"{opening}{'; '.join(dict.fromkeys(names))}).", *tail])

    @property
    def sources(self) -> list[erpkit.Citation]:
        """The sources, by author and year."""
        return sorted(self._sources.values(), key=lambda c: (c.authors.casefold(), c.year))

    def references(self) -> list[str]:
        """Write the list of references."""
        return [
            f"{c.authors.replace(' and others', ' et al.').replace(' and ', ', ')} ({c.year}). "
            f"{c.title}{'.' * (c.title[-1:] not in '.?!')} {c.journal}."
            + f" doi:{c.doi}"
            * bool(c.doi)
            for c in self.sources
        ]

    def bibtex(self) -> str:
        """Write a BibTeX file in UTF-8."""
        entries: dict[str, str] = {}
        for source in self.sources:
            surname = unicodedata.normalize("NFKD", _surnames(source)[0]).lower()
            key = stem = f"{re.sub('[^a-z]', '', surname)}{source.year}"
            while key in entries:
                key = f"{stem}-{len(entries)}" if key == stem else f"{key}x"
            fields = {
                "author": _latex(source.authors),
                "title": f"{{{_latex(source.title)}}}",
                "journal": _latex(source.journal),
                "year": str(source.year),
                "doi": source.doi,
            }
            lines = "".join(f"  {name} = {{{text}}},\n" for name, text in fields.items() if text)
            entries[key] = f"@article{{{key},\n{lines}}}\n"
        return "\n".join(entries.values())


def _key(citation: erpkit.Citation) -> str:
    return (citation.doi or citation.title).casefold()


def _surnames(citation: erpkit.Citation) -> list[str]:
    return [author.partition(",")[0].strip() for author in citation.authors.split(" and ")]


def _latex(text: str) -> str:
    return re.sub(r"(?<!\\)([&%$#_])", r"\\\1", text)
