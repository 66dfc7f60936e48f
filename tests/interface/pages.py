"""Ways to read a report: as a file, and in a browser."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

NAMES = ".forecast summary .link"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = [], [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)

    def drawn_text(self):
        packed = (source.split(",")[1] for source in self.sources if "svg" in source[:20])
        images = (ElementTree.fromstring(base64.b64decode(each)) for each in packed)
        return " ".join(text for image in images for text in image.itertext())


def listed(page):
    return page.locator(NAMES).all_text_contents()


def named(table):
    return [" ".join(link) for link in table[["subject", "relation", "object"]].to_numpy()]


def opened_reasons(page):
    page.locator(".forecast summary").first.click()
    page.wait_for_selector(".why")
    return page.locator(".reasons li").all_text_contents()


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
