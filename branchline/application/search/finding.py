"""One search of one user's runs: which workflows have its words, and where."""

import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from struct import unpack
from typing import NamedTuple, TypeAlias, TypeVar

from branchline.application.history.service import History
from branchline.application.search import layout
from branchline.application.search.index import Rebuilt, TextIndex
from branchline.application.search.layout import ID_BYTES, MARKS_A_ROW, Passage
from branchline.application.storage.keys import digest, exactly
from branchline.application.storage.paging import page_size
from branchline.application.storage.store import Slice
from branchline.domain.history.workflow import Workflow
from branchline.domain.ids import uuid_bytes
from branchline.domain.search.matches import Hit, Part, best_of, excerpt_of, hit_in
from branchline.domain.search.words import Search, Word

T = TypeVar("T")

_MATCHES_BY_DEFAULT = 3
_MOST_MATCHES = 20
_SPARE_PASSAGES = 4
# Asking whether one workflow has a word costs as much as listing this many passages that do.
_MARKS_A_PROBE = 100
_MARKS_TO_UNPACK_A_ROW_FOR = 16

_Marks: TypeAlias = dict[int, str]
"""By segment."""


class Match(NamedTuple):
    branch_id: str
    sequence: int | None
    module_name: str | None
    parts: list[Part]

    @property
    def excerpt(self) -> str:
        return "".join(one.text for one in self.parts)


class _Lookup(NamedTuple):
    build: bytes
    marks: dict[Word, _Marks]
    """The rarest word first."""

    def words_of(self, passage: Passage) -> set[Word]:
        segment, mark = passage[:2]
        return {word for word, marks in self.marks.items() if mark in marks.get(segment, "")}


class Finding:
    """Workflows go by the bytes of their ids. It reads nothing until it is asked."""

    def __init__(self, history: History, index: TextIndex, owner_id: str, search: Search) -> None:
        self._history = history
        self._index = index
        self._owner = digest(owner_id)
        self._search = search
        self._looking = threading.Lock()
        self._lookup: _Lookup | None = None

    def at_most(self) -> int:
        """No more workflows than this have the words."""
        return self._with_lookup(lambda found: min(map(_count, found.marks.values()), default=0))

    def candidates(self) -> set[bytes]:
        """All that have every word's terms."""

        def find(lookup: _Lookup) -> set[bytes]:
            found: set[bytes] | None = None
            for marks in lookup.marks.values():
                if found is not None and len(found) * _MARKS_A_PROBE <= _count(marks):
                    return self._among(lookup, found)
                more = self._workflows(lookup, marks)
                found = more if found is None else found & more
            return found or set()

        return self._with_lookup(find)

    def candidates_among(self, workflows: Collection[bytes]) -> set[bytes]:
        return self._with_lookup(lambda lookup: self._among(lookup, workflows))

    def confirms(self, workflow: bytes) -> bool:
        """Whether a candidate has the words themselves."""
        if not (doubtful := {one for one in self._search.words if one.needs_confirming}):
            return True
        for passage, words in self._passages(workflow):
            if words & doubtful:
                doubtful.difference_update(*(one.words for one in self._hits(passage)))
                if not doubtful:
                    return True
        return False

    def matches(self, workflow: Workflow, first: int | None = None) -> list[Match]:
        most = _MATCHES_BY_DEFAULT if first is None else page_size(first, "first", _MOST_MATCHES)
        left, hits = self._passages(uuid_bytes(workflow.id)), list[Hit]()
        unshown, spare = set(self._search.words), most + _SPARE_PASSAGES
        while left and sum(one.is_phrase for one in hits) < most and (spare > 0 or not hits):
            ranks = [(len(words & unshown), len(words)) for _, words in left]
            hits += (new := list(self._hits(left.pop(ranks.index(max(ranks)))[0])))
            unshown.difference_update(*(one.words for one in new))
            spare -= 1
        # A lookup is older than what is read now, and a branch may have been deleted since.
        branch_ids = [*{one.said.branch_id for one in hits if one.said.branch_id}]
        gone = set(self._history.journal.deleted_among(branch_ids))
        return [
            Match(
                one.said.branch_id or workflow.current_branch_id,
                one.said.sequence,
                one.said.module_name,
                excerpt_of(one.line, self._search),
            )
            for one in best_of((one for one in hits if one.said.branch_id not in gone), most)
        ]

    def _hits(self, passage: Passage) -> Iterator[Hit]:
        if reader := self._index.reader_of(passage.stream):
            for fact in self._history.journal.read([Slice(*passage[2:])])[0]:
                if (said := reader.read(fact)) and (hit := hit_in(said, self._search)):
                    yield hit

    def _passages(self, workflow: bytes) -> list[tuple[Passage, set[Word]]]:
        """Those that have any of the words, oldest first."""

        def find(lookup: _Lookup) -> list[tuple[Passage, set[Word]]]:
            [rows] = self._index.read_more(lookup.build, [layout.passages_of(workflow)])
            passages = (one for _, row in rows for one in layout.decode_passages(row))
            return [(one, words) for one in passages if (words := lookup.words_of(one))]

        return self._with_lookup(find)

    def _among(self, lookup: _Lookup, workflows: Collection[bytes]) -> set[bytes]:
        found = set()
        listed = self._index.read_more(lookup.build, [*map(layout.passages_of, workflows)])
        for workflow, rows in zip(workflows, listed, strict=True):
            missing = set(lookup.marks)
            for passage in (one for _, row in rows for one in layout.decode_passages(row)):
                if not (missing := missing - lookup.words_of(passage)):
                    found.add(workflow)
                    break
        return found

    def _workflows(self, lookup: _Lookup, marks: _Marks) -> set[bytes]:
        places = defaultdict[bytes, list[int]](list)
        for segment, some in marks.items():
            by_row = defaultdict[int, list[int]](list)
            for number in map(ord, some):
                by_row[number // MARKS_A_ROW].append(number % MARKS_A_ROW)
            for row, own in by_row.items():
                places[layout.workflows_key(self._owner, segment, row)] = own
        found = set[bytes]()
        for rows in self._index.read_more(lookup.build, [*map(exactly, places)]):
            for key, stored in rows:
                found.update(_ids_at(stored.ljust(MARKS_A_ROW * ID_BYTES, b"\0"), places[key]))
        found.discard(bytes(ID_BYTES))
        return found

    def _with_lookup(self, use: Callable[[_Lookup], T]) -> T:
        while True:
            with self._looking:
                lookup = self._lookup = self._lookup or self._look_up()
            try:
                return use(lookup)
            except Rebuilt:
                with self._looking:
                    self._lookup = None

    def _look_up(self) -> _Lookup:
        terms = [*{term for word in self._search.words for term in word.terms}]
        ranges = [(term, keys) for term in terms for keys in layout.holding(self._owner, term)]
        build, found = self._index.read([keys for _, keys in ranges])
        by_term = {term: defaultdict[int, str](str) for term in terms}
        for (term, _), rows in zip(ranges, found, strict=True):
            for key, row in rows:
                if marks := layout.marks_of(term, row):
                    by_term[term][layout.segment_of(key)] += marks
        by_word = [(one, _in_all([by_term[t] for t in one.terms])) for one in self._search.words]
        return _Lookup(build, dict(sorted(by_word, key=lambda pair: _count(pair[1]))))


def _count(marks: _Marks) -> int:
    return sum(map(len, marks.values()))


def _in_all(each: Sequence[_Marks]) -> _Marks:
    rarest, *others = sorted(each, key=_count)
    if not others:
        return dict(rarest)
    return {
        segment: "".join(set(marks).intersection(*(one.get(segment, "") for one in others)))
        for segment, marks in rarest.items()
    }


def _ids_at(row: bytes, places: list[int]) -> Iterator[bytes]:
    if len(places) < _MARKS_TO_UNPACK_A_ROW_FOR:
        return (row[at * ID_BYTES : (at + 1) * ID_BYTES] for at in places)
    return map(unpack(f"{ID_BYTES}s" * MARKS_A_ROW, row).__getitem__, places)
