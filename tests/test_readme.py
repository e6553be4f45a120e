import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_code_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], {})
    assert "hgb" in capsys.readouterr().out


def test_the_links_lead_somewhere():
    assert all((ROOT / link).exists() for link in re.findall(r"\]\((.*?)\)", README))
