"""The handler of quoter.yaml."""

import json
import random
from importlib.resources import files

from branchline import App
from branchline.cli.demo.handlers import find_topics, split_sentences

app = App()

ARTICLE = json.loads((files(__package__) / "article.json").read_bytes())


@app.handler
def quote_article(question: str) -> str:
    """One of the article's sentences that share most words with the question."""
    sentences, asked = split_sentences(ARTICLE["paragraphs"]), set(find_topics([question], 100))
    shared = {one: len(asked.intersection(find_topics([one], 100))) for one in sentences}
    if most := max(shared.values()):
        return random.choice([sentence for sentence in shared if shared[sentence] == most])
    return f"I can only quote an article. Ask about {' or '.join(find_topics(sentences, 3))}."
