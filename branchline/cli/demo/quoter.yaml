# An agent for chats that needs no model. A regenerated reply may choose another sentence.
name: quoter
modules:
  - name: quote
    run: quote_article
    input: {question: "${{ input.messages[size(input.messages) - 1].content }}"}
