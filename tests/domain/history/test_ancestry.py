from branchline.domain.history.ancestry import NEAREST, ancestors_of_child, next_hop, unbroken


def test_any_ancestor_of_a_deep_branch_is_a_few_hops_away():
    # Branch n inherits n events and has one of its own.
    pointers = [()]
    for parent in range(2000):
        pointers.append(ancestors_of_child(str(parent), parent, pointers[parent]))

    assert max(map(len, pointers)) <= 18
    assert [a.branch_id for a in unbroken(pointers[999])[:NEAREST]] == ["998", "997", "996", "995"]
    for sequence in range(1, 2001):
        branch, hops = 2000, 0
        while sequence <= branch:
            branch, hops = int(next_hop(pointers[branch], sequence)), hops + 1
        assert branch == sequence - 1
        assert hops <= 8
