import base64
import re
from functools import partial
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pgre
from pgre import plot


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def test_every_plot_draws_on_the_axes_it_is_given(fit, evaluation):
    of_fit = (
        plot.transitions,
        plot.community,
        plot.memory_weights,
        plot.predictive_counts,
        plot.trace,
    )
    drawings = [
        *(partial(draw, fit) for draw in of_fit),
        partial(plot.community_weights, fit, "visits"),
        partial(plot.trace, fit, "step_scale", step="2003"),
        partial(plot.forecast, fit.forecast()),
        partial(plot.precision_recall, evaluation),
        partial(plot.reliability, evaluation),
    ]
    for draw in drawings:
        figure, axes = plt.subplots()
        assert draw(ax=axes) is axes and axes.has_data() and axes.get_title()
        figure.canvas.draw()


def test_the_transition_plot_shows_the_table(fit):
    axes = plot.transitions(fit)
    names = [label.get_text() for label in axes.get_yticklabels()]
    table = fit.transitions().pivot(index="relation", columns="source", values="share")
    np.testing.assert_allclose(axes.images[0].get_array(), table.loc[names, names], rtol=1e-5)


def test_the_report_is_self_contained_and_names_stay_text(fit, evaluation, tmp_path):
    page = Page(pgre.report(fit, tmp_path / "page.html", evaluation=evaluation).read_text("utf-8"))
    assert not page.tags & {"b", "i", "script", "link"}
    assert {"<b>", "<i>hosts", fit.diagnose().verdict} <= set(page.texts)
    assert all(source.startswith("data:image/svg+xml;base64,") for source in page.sources)
    images = (
        ElementTree.fromstring(base64.b64decode(source.split(",")[1])) for source in page.sources
    )
    drawn = " ".join(text for image in images for text in image.itertext())
    assert "$x^$" in drawn and "<i>hosts" in drawn
    assert pgre.report(fit, tmp_path / "page.html").exists(), "An earlier report may be replaced."


def test_summaries_are_informative_and_escaped(graph, fit, evaluation):
    for summarised, fact in (
        (graph, "8 entities"),
        (fit, "2 chains"),
        (evaluation, "AUC-PR"),
        (fit.diagnose(), "r_hat"),
    ):
        assert fact in repr(summarised) and fact in summarised._repr_html_()
        assert not re.search("<i>hosts", summarised._repr_html_())
