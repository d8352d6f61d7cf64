"""The table of the pages' words. `test_browser.py` looks at the pages in Japanese."""

import re

import pytest

from uprez_content.library.variant_labels import BROWSER_NOTES, LABELS
from uprez_server.web.assets import STATIC, Assets
from uprez_server.web.messages import MESSAGES
from uprez_server.web.words import language_for, translations

PLACE = re.compile(r"\$?\{[^}]*\}")
SENTENCE = re.compile(r'"([A-Z][a-z]*[,:]? [^"\n]*)"|`([A-Z][a-z]*[,:]? [^`\n]*)`')


def test_every_language_has_every_entry_with_its_places():
    english = translations()["en"]
    for words in translations().values():
        assert {key: sorted(PLACE.findall(text)) for key, text in words.items()} == {
            key: sorted(PLACE.findall(key)) for key in english
        }


def test_every_sentence_of_the_scripts_and_of_the_server_is_in_the_table():
    static, english = Assets().static, list(translations()["en"])
    scripts = "".join(static[path.relative_to(STATIC).as_posix()].decode() for path in STATIC.rglob("*.js"))
    said = {"".join(found) for found in SENTENCE.findall(scripts)}
    said |= {*LABELS.values(), *BROWSER_NOTES.values(), *(text for texts in MESSAGES.values() for text in texts)}
    patterns = {text: ".+".join(map(re.escape, PLACE.split(text))) for text in said}
    assert len(said) > 50
    assert [text for text in said if not any(re.fullmatch(patterns[text], each) for each in english)] == []


@pytest.mark.parametrize(
    ("header", "language"),
    [("ja-JP,ja;q=0.9,en;q=0.8", "ja"), ("fr, JA;q=0.5", "ja"), ("en-GB,ja", "en"), ("jav", "en"), ("", "en")],
)
def test_language_is_the_first_that_the_table_has(header, language):
    assert language_for(header) == language
