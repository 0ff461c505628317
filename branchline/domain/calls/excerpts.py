"""As much of a value as a page can take."""

from branchline.domain.json_values import Json

_CHARACTERS_A_VALUE = 8


def excerpt(value: Json, characters: int) -> Json:
    """Of about that many characters. It says in words what it leaves out."""
    left = characters

    def cut(one: Json) -> Json:
        nonlocal left
        left -= _CHARACTERS_A_VALUE
        if isinstance(one, str):
            # One long text must leave room for the fields after it.
            kept = one[: max(left // 2, 40)]
            left -= len(kept)
            return one if kept == one else f"{kept}… ({len(one) - len(kept):,} more characters)"
        if not isinstance(one, list | dict):
            left -= len(str(one))
            return one
        members: list[tuple[str, Json]] = []
        for key, member in one.items() if isinstance(one, dict) else enumerate(one):
            if left <= 0:
                members.append(("…", f"… ({len(one) - len(members):,} more)"))
                break
            members.append((cut(key) if isinstance(key, str) else "", cut(member)))
        return dict(members) if isinstance(one, dict) else [member for _, member in members]

    return cut(value)
