"""Turn each format's cue text into `Cue.markup`. Bold, italics and underlining stay; what is no known tag is text."""

import html
import re
from collections.abc import Mapping

from pysubs2 import SSAStyle
from pysubs2.formats.substation import parse_tags

from uprez_content.subtitles.cue import TOP, Cue

_TAG = re.compile(
    r"< *(?P<style>/? *[biu])(?:\.[\w.-]*)? *>"
    r"|</?(?:font|s|c|v|lang|ruby|rb)(?:[. ][^<>\n]*)?>"
    r"|<[\d:]+\.\d{3}>"  # a karaoke time
    r"|(?P<line_break><br */?>)",
    re.IGNORECASE,
)
_RUBY_BRACKET = re.compile(r"<rp>[^<]*(?:</rp>)?", re.IGNORECASE)
_RUBY_TEXT = re.compile(r"<rt\b[^<>]*>(.*?)(?:</rt>|(?=</ruby>|<rt\b)|$)", re.IGNORECASE | re.MULTILINE)
_ENTITY = re.compile(r"&#?\w+;")
_ASS_OVERRIDES = re.compile(r"\{\\[^{}]*\}")
_ASS_ALIGNMENT = re.compile(r"\{[^{}]*\\an([1-9])")
_TOP_ALIGNMENTS = (7, 8, 9)


def escaped(text: str) -> str:
    return html.escape(text, quote=False)


def tidy(markup: str) -> str:
    """Without control characters and blank lines, since a blank line would end a WebVTT cue."""
    lines = (re.sub(r"[\x00-\x1f\x7f\ufeff]", " ", line).strip(" ") for line in markup.splitlines())
    return "\n".join(line for line in lines if line.strip())


def from_tagged(text: str) -> str:
    """The HTML-like text of SRT and WebVTT. A ruby's reading goes in brackets."""
    text = _RUBY_TEXT.sub(r"(\1)", _RUBY_BRACKET.sub("", text))
    parts, position = [], 0
    for tag in _TAG.finditer(text):
        parts.append(_between_tags(text[position : tag.start()]))
        if tag["style"]:
            parts.append(f"<{tag['style'].replace(' ', '').lower()}>")
        elif tag["line_break"]:
            parts.append("\n")
        position = tag.end()
    return tidy("".join(parts) + _between_tags(text[position:]))


def _between_tags(text: str) -> str:
    # html.unescape alone would also read the `&not` in `this&nothing` as a character.
    return escaped(_ENTITY.sub(lambda entity: html.unescape(entity[0]), text))


def srt_cue(start_s: float, end_s: float, text: str) -> Cue:
    """SRT files often carry ASS overrides, above all for a cue at the top."""
    markup = from_tagged(_ASS_OVERRIDES.sub("", text).replace(r"\N", "\n"))
    return Cue(start_s, end_s, markup, _placement(text, SSAStyle.DEFAULT_STYLE))


def ass_cue(start_s: float, end_s: float, text: str, style_name: str, styles: Mapping[str, SSAStyle]) -> Cue:
    style, parts = styles.get(style_name, SSAStyle.DEFAULT_STYLE), []
    for fragment, look in parse_tags(text, style, dict(styles), skip_empty_fragments=True):
        if look.drawing:
            continue
        markup = escaped(fragment).replace(r"\N", "\n").replace(r"\n", " ").replace(r"\h", "\N{NO-BREAK SPACE}")
        for tag, is_on in (("b", look.bold), ("i", look.italic), ("u", look.underline)):
            markup = f"<{tag}>{markup}</{tag}>" if is_on else markup
        parts.append(markup)
    return Cue(start_s, end_s, tidy("".join(parts)), _placement(text, style))


def _placement(text: str, style: SSAStyle) -> str:
    override = _ASS_ALIGNMENT.search(text)
    return TOP if (int(override[1]) if override else style.alignment) in _TOP_ALIGNMENTS else ""
