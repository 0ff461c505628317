"""WordLlama's embeddings, and lists of them at one byte a dimension."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Matrix: TypeAlias = NDArray[np.float32]

_DIMENSIONS = 256
_MOST_CHARACTERS = 4000
_SCALE = 300
"""Few parts of a unit vector are beyond 127 / 300."""
_ROWS_A_BLOCK = 1024


class Embedder:
    def __init__(self) -> None:
        # Importing it calls logging.basicConfig, which does nothing while there is a handler.
        logging.root.addHandler(decoy := logging.NullHandler())
        try:
            import wordllama
        finally:
            logging.root.removeHandler(decoy)
        folder = Path(wordllama.__file__).parent
        self._model = wordllama.WordLlama.load(cache_dir=folder, disable_download=True)

    def embed(self, texts: Sequence[str]) -> Matrix:
        """Rows of length one, or zeros for an empty text."""
        clipped = [text[:_MOST_CHARACTERS] for text in texts]
        rows: Matrix = self._model.embed(clipped, batch_size=16)
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
        return rows

    def likeness(self, *texts: str) -> float:
        """Of two texts of any length."""
        parts = [
            [text[at : at + _MOST_CHARACTERS] for at in range(0, len(text) or 1, _MOST_CHARACTERS)]
            for text in texts
        ]
        one, other = (self.embed(own).T @ [*map(len, own)] for own in parts)
        lengths = float(np.linalg.norm(one) * np.linalg.norm(other))
        return max(0.0, float(one @ other) / lengths) if lengths else 0.0

    def new_list(self) -> "Vectors":
        return Vectors(self)


class Vectors:
    """Texts are embedded in batches, when there are many or when they are asked about."""

    def __init__(self, embedder: Embedder) -> None:
        self._embedder = embedder
        self._rows = bytearray()
        self._waiting: list[str] = []
        self.removed: list[int] = []
        """These are the last to be called nearest."""

    def append(self, text: str) -> None:
        self._waiting.append(text[:_MOST_CHARACTERS])
        if len(self._waiting) >= _ROWS_A_BLOCK:
            self._flush()

    def nearest(self, text: str, count: int, within: Iterable[int] | None) -> list[int]:
        among = None if within is None else list(within)
        [query], rows = self._embedder.embed([text]), self._matrix()
        chosen = rows if among is None else rows[np.asarray(among, np.intp)]
        best = np.arange(len(chosen))
        if len(chosen) > count:
            blocks = (
                chosen[at : at + _ROWS_A_BLOCK] for at in range(0, len(chosen), _ROWS_A_BLOCK)
            )
            cosines = np.concatenate([block.astype(np.float32) @ query for block in blocks])
            if among is None:
                cosines[self.removed] = -np.inf
            best = np.argpartition(-cosines, count)[:count]
        return [index if among is None else among[index] for index in best.tolist()]

    def cosines(self, text: str, numbers: Sequence[int]) -> list[float]:
        found: list[float] = self._against([text], numbers)[:, 0].tolist()
        return found

    def best_in_each(
        self, texts: Sequence[str], groups: Sequence[Sequence[int]]
    ) -> list[list[float]]:
        """For each group of rows and each text, the highest cosine."""
        flat = np.concatenate([np.asarray(group, np.intp) for group in groups])
        distinct, places = np.unique(flat, return_inverse=True)
        cosines = self._against(texts, distinct.tolist())[places]
        parts = np.split(cosines, np.cumsum([len(group) for group in groups[:-1]], dtype=np.intp))
        return [part.max(axis=0, initial=0).tolist() for part in parts]

    def _against(self, texts: Sequence[str], numbers: Sequence[int]) -> Matrix:
        rows = self._matrix()[np.asarray(numbers, np.intp)].astype(np.float32)
        cosines: Matrix = np.clip(rows @ self._embedder.embed(texts).T / _SCALE, 0, 1)
        return cosines

    def _matrix(self) -> NDArray[np.int8]:
        self._flush()
        return np.frombuffer(self._rows, np.int8).reshape(-1, _DIMENSIONS)

    def _flush(self) -> None:
        if self._waiting:
            scaled = np.rint(self._embedder.embed(self._waiting) * _SCALE)
            self._rows += scaled.clip(-127, 127).astype(np.int8).tobytes()
            self._waiting = []
