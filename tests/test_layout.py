"""One word, one meaning."""

import re
from collections import Counter
from pathlib import Path

import wpcpanel

FILES = list(Path(wpcpanel.__file__).parent.rglob("*.py"))


def repeated(names):
    return {name for name, count in Counter(names).items() if count > 1}


def test_no_two_classes_share_a_name():
    texts = (file.read_text("utf-8") for file in FILES)
    assert not repeated(name for text in texts for name in re.findall(r"(?m)^class (\w+)", text))
