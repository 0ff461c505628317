"""Conversations: trees of turns and alternatives, and what an agent remembers of them."""
