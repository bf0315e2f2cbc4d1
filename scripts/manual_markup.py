"""A Markdown extension for the manual: formulas become MathML, and doctests become code blocks.

Formulas are written as GitHub reads them: in a `math` fence, or inline between $` and `$. MathML
needs no script and no fonts from elsewhere, so the site works offline.
"""

import re
import textwrap

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.preprocessors import Preprocessor

DISPLAYED = re.compile(r"^```math\n(.*?)\n```$", re.DOTALL | re.MULTILINE)
INLINE = re.compile(r"\$`([^`]+)`\$")
DOCTEST = re.compile(r"(?<![^\n]\n)^>>> .*(?:\n.+)*", re.MULTILINE)
BEFORE_FENCES = 28  # a priority; fenced code is taken out at 25


class _Markup(Preprocessor):
    def _displayed(self, formula: re.Match[str]) -> str:
        # The converter knows `aligned` by its other name.
        mathml = convert(formula[1].replace("{aligned}", "{align*}"), display="block")
        return self.md.htmlStash.store(f'<div class="formula">{mathml}</div>')

    def run(self, lines: list[str]) -> list[str]:
        text = DISPLAYED.sub(self._displayed, "\n".join(lines))
        text = INLINE.sub(
            lambda formula: self.md.htmlStash.store(f"<span>{convert(formula[1])}</span>"), text
        )
        text = DOCTEST.sub(lambda example: f"```pycon\n{textwrap.dedent(example[0])}\n```", text)
        return text.split("\n")


class ManualMarkup(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(_Markup(md), "manual_markup", BEFORE_FENCES)


def makeExtension() -> Extension:
    return ManualMarkup()
