"""Two engines on one SQLite file."""

from contextlib import closing

from branchline import connect
from branchline.adapters.stores.sqlite.claims import FileClaims
from tests.support.engine import Rig, module
from tests.support.server import Server, eventually


def test_a_call_is_made_by_one_engine_and_by_the_other_if_that_stops(new_store):
    url = new_store("sqlite")
    with closing(Rig(url)) as first, closing(Rig(url)) as second:
        branch = first.start(module("slow", "held"))
        eventually(lambda: first.calls or second.calls)
        holder, other = (first, second) if first.calls else (second, first)
        claims, answers = other.services.store.claims, []
        take = claims.take
        claims.take = lambda branch_id: answers.append(take(branch_id)) or answers[-1]
        eventually(lambda: answers)
        assert not any(answers)
        assert other.calls == []
        other.release("slow")
        holder.services.close()
        assert (other.wait(branch).status, other.called()) == ("COMPLETED", ["slow"])


def test_a_claim_holds_across_processes_until_its_own_is_killed(tmp_path):
    path, gate = tmp_path / "runs.db", tmp_path / "gate"
    given = {"messages": [{"content": "hi"}], "gate": str(gate)}
    claims = FileClaims(path)
    with Server(f"sqlite:///{path}") as server, connect(server.url, token=server.token()) as client:
        document = {"name": "d", "modules": [module("m", "reply", input=given)]}
        branch = client.branch(client.start(definition=client.save_definition(document)))
        eventually(lambda: client.modules(branch)[0].status == "RUNNING")

        def is_taken():
            if is_free := claims.take(branch.id):
                claims.give_back(branch.id)
            return not is_free

        eventually(is_taken)
        assert claims.take("another branch")
        server.stop(kill=True)
        assert not is_taken()
        claims.give_back("another branch")
