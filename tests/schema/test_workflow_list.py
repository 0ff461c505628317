import pytest

from tests.support.server import completed

TITLES = ["beta", "Alpha one", "delta", "alpha two", "Gamma"]


@pytest.fixture(scope="module")
def lister(server):
    user = server.user()
    roots = [user.start(title=t, projectPath="/p" if "a " in t else None)[1] for t in TITLES]
    user.record(roots[2], {"type": "WORKFLOW_COMPLETED"})
    user.record(roots[0], completed("m"))
    return user


def listed(user, arguments=""):
    found = user.ask(
        f"{{ workflows{arguments and f'({arguments})'} {{ totalCount totalPages "
        "nodes { title createdAt } pageInfo { hasNextPage hasPreviousPage endCursor } } }"
    )["workflows"]
    return [node["title"] for node in found["nodes"]], found


@pytest.mark.parametrize(
    ("arguments", "titles"),
    [
        ("", TITLES[::-1]),
        ("sortOrder: ASC", TITLES),
        ("sortBy: TITLE, sortOrder: ASC", sorted(TITLES, key=str.lower)),
        ("sortBy: UPDATED_AT", ["beta", "delta", "Gamma", "alpha two", "Alpha one"]),
        ("status: COMPLETED", ["delta"]),
        ("status: PAUSED", []),
        ('search: "ALPHA"', ["alpha two", "Alpha one"]),
        ('search: "%"', []),
        ('projectPath: "/p", search: "one", status: PROCESSING', ["Alpha one"]),
        ('createdBefore: "2000-01-01T00:00:00"', []),
    ],
)
def test_filters_and_sorts(lister, arguments, titles):
    found, page = listed(lister, arguments)
    assert (found, page["totalCount"]) == (titles, len(titles))


def test_filters_by_time_of_creation(lister):
    middle = listed(lister)[1]["nodes"][2]["createdAt"]
    assert listed(lister, f'createdAfter: "{middle}"')[0] == ["Gamma", "alpha two"]
    assert listed(lister, f'createdBefore: "{middle}"')[0] == ["Alpha one", "beta"]


@pytest.mark.parametrize("search", ["", ', search: "a"'])
def test_cursors_and_page_numbers_give_the_same_pages(lister, search):
    after = ""
    for number, titles in enumerate([TITLES[:2], TITLES[2:4], TITLES[4:]], start=1):
        for place in (f"page: {number}", after):
            found, page = listed(lister, f"first: 2, sortOrder: ASC{search} {place}")
            assert (found, page["totalPages"]) == (titles, 3)
            assert page["pageInfo"]["hasPreviousPage"] == (number > 1)
            assert page["pageInfo"]["hasNextPage"] == (number < 3)
        after = f'after: "{page["pageInfo"]["endCursor"]}"'
    assert listed(lister, f"page: 2147483647{search}")[0] == []


def test_bad_paging_is_named(lister):
    cursor = listed(lister, "first: 1")[1]["pageInfo"]["endCursor"]
    for arguments, field in [
        ("page: 0", "page"),
        (f'page: 1, after: "{cursor}"', "page"),
        (f'sortBy: TITLE, after: "{cursor}"', "after"),
        (f'after: "{cursor[:-8]}"', "after"),
        ('createdAfter: "soon"', "createdAfter"),
    ]:
        assert lister.refusal(f"{{ workflows({arguments}) {{ totalCount }} }}") == (
            "BAD_INPUT",
            field,
        )
