"""The manual's code runs, its links lead somewhere, and it leaves out no public name."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import crp
import mpqp
import visual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page):
    return re.findall(
        r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", [page for page in PAGES if samples(page)], ids=lambda page: page.name)
def test_samples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(samples(page))
    try:
        exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
    finally:
        plt.close("all")
    output = capsys.readouterr().out
    assert output or list(tmp_path.iterdir())
    if page.name in ("README.md", "files.md", "reference.md"):  # their comments give the output word for word
        assert set(re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE)) <= set(output.splitlines())


@pytest.mark.parametrize("page", [*PAGES, ROOT / "notebooks" / "README.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)', page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("package", [mpqp, crp, visual], ids=lambda package: package.__name__)
def test_the_reference_has_every_public_name(package):
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in package.__all__ if not re.search(rf"`{name}\b", text)] == []
