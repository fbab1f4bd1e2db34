"""The result of `value`."""

from collections.abc import Mapping
from dataclasses import dataclass

from gasjax.report.facts import opening_sentence
from gasjax.report.figures import Figures
from gasjax.report.result import Drawings, Sections
from gasjax.report.valuation_page import BESIDE, Page


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Valuation(Figures):
    """What a lease is worth, how to run it and how to hedge it."""

    @property
    def _page(self) -> Page:
        return Page(
            self,
            self._operation,
            self._schedule,
            self._bid,
            self._doubt,
            self._given_model,
            self._profits,
        )

    def _opening(self) -> str:
        return opening_sentence(self.case) if self.case else ""

    def _headline(self) -> dict[str, str]:
        return self._page.headline(self._bound)

    def _sections(self) -> Sections:
        return self._page.sections(self._risk)

    def _beside(self) -> Mapping[str, tuple[str, ...]]:
        return BESIDE

    def _drawings(self) -> Drawings:
        return self._page.drawings()
