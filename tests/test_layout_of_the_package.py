import re
from collections import Counter

from tests.conftest import ROOT


def test_no_two_classes_share_a_name():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "smcal_cli").rglob("*.py"))
    names = Counter(re.findall(r"(?m)^class ([A-Z]\w*)", source))
    assert "Data" in names
    assert [name for name, times in names.items() if times > 1] == []
