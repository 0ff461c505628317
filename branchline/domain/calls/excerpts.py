"""As much of a value as a page can take."""

from branchline.domain.json_values import Json, encode

_LEAST_SHARE, _LEAST_TEXT = 200, 40


def excerpt(value: Json, characters: int) -> Json:
    """Of about that many characters, and the value itself if it fits.

    Only the largest members are cut, so a long one leaves its neighbours whole. It says in words
    what it leaves out, which the debugger reads: see `parts/Rest.tsx`.
    """
    return _cut(value, len(encode(value)), characters)


def _cut(value: Json, size: int, room: int) -> Json:
    if size <= room or not isinstance(value, str | list | dict):
        return value
    if isinstance(value, str):
        kept = value[: max(room, _LEAST_TEXT)]
        return value if kept == value else f"{kept}… ({len(value) - len(kept):,} more characters)"
    members: list[tuple[str, Json, int]] = []
    needed = 0
    for key, member in value.items() if isinstance(value, dict) else (("", one) for one in value):
        key, size = _cut(key, len(key), _LEAST_SHARE), len(encode(member))
        needed += min(size, _LEAST_SHARE) + 1
        if needed + len(key) > room:
            break
        room -= len(key)
        members.append((key, member, size))
    share = _largest_share(sorted(size for *_, size in members), room - len(members))
    shown = [(key, _cut(member, size, share)) for key, member, size in members]
    if len(shown) < len(value):
        shown.append(("…", f"… ({len(value) - len(shown):,} more)"))
    return dict(shown) if isinstance(value, dict) else [member for _, member in shown]


def _largest_share(sizes: list[int], room: int) -> int:
    """What each of the large members gets, once the small ones have had all that they need."""
    for at, size in enumerate(sizes):
        if size * (len(sizes) - at) > room:
            return room // (len(sizes) - at)
        room -= size
    return max(sizes, default=0)
