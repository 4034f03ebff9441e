"""The manual shows what its examples print and draw today, and the figures of the results file."""

import re

import pytest

from docs.tools import examples, speed

each_page = pytest.mark.parametrize("page", examples.PAGES, ids=lambda page: page.name)


@each_page
def test_outputs_and_plots_are_current(page):
    assert examples.stale_parts(page) == [], "run `make pages`"


@each_page
def test_speed_figures_are_those_of_the_results_file(page):
    assert speed.filled(page.read_text()) == page.read_text(), "run `make pages`"


def test_the_speed_chart_is_current():
    assert examples.is_drawn(speed.chart(), speed.CHART), "run `make pages`"


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


PAGE = """```python
import matplotlib.pyplot as plt
print("slope", {slope}, "on 753 rows")
plt.plot([0, 1], [0, {slope}])
```

![A line](line.svg)

The end.
"""


def test_a_stale_output_and_a_stale_plot_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE.format(slope=0.125))
    assert len(examples.stale_parts(page)) == 2
    examples.refresh(page)
    assert examples.stale_parts(page) == []
    page.write_text(page.read_text().replace(", 0.125", ", 0.128"))
    assert examples.stale_parts(page) == ["slope 0.128 on 753 rows\n", "line.svg"]
    assert not examples.agree("753 rows", "754 rows")
