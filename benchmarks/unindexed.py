"""The app of a server whose engine leaves the text index alone, to measure another against."""

from branchline import App
from branchline.application.search.service import TextSearch

TextSearch._follow = lambda _: False  # type: ignore[method-assign, assignment]
app = App()
