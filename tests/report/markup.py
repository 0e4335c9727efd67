"""A page as a browser would parse it."""

from html.parser import HTMLParser

HOSTILE = '=1+1 <img src=x onerror="y"> \\input{z} 100% & $_#'


class Page(HTMLParser):
    """`elements` are (tag, attributes, the text up to the next tag that closes)."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.text, self._open = [], "", []
        self.feed(html)
        assert not {"script", "img", "link", "iframe"}.intersection(tag for tag, _, _ in self.elements)
        assert not any({"src", "href"}.intersection(attributes) for _, attributes, _ in self.elements)
        assert "url(" not in html

    def handle_starttag(self, tag, attributes):
        self.elements.append([tag, dict(attributes), ""])
        self._open.append(self.elements[-1])

    def handle_data(self, data):
        self.text += data
        for element in self._open:
            element[2] += data

    def handle_endtag(self, tag):
        self._open.clear()

    def texts(self, *classes):
        """Of the elements that have all these classes and some text."""
        found = (
            text for _, attributes, text in self.elements if set(classes) <= set(attributes.get("class", "").split())
        )
        return [text.strip() for text in found if text.strip()]
