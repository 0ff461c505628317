from tests.support.server import eventually

LETTERS = "{ deadLetters { totalCount nodes { branchId moduleName error } } }"


def test_a_failure_is_listed_for_its_owner_until_it_is_retried(user, server, tmp_path):
    given = {"log": str(tmp_path / "later" / "log"), "value": 1}
    failing = {"name": "m", "run": "logged", "input": given, "retry": {"attempts": 2, "backoff": 0}}
    definition = user.mutate("saveDefinition", document={"name": "d", "modules": [failing]})["id"]
    _, branch = user.start(definitionId=definition)

    [letter] = eventually(lambda: user.ask(LETTERS)["deadLetters"]["nodes"])
    error = letter.pop("error")
    assert (error["type"], error["attempt"]) == ("FileNotFoundError", 2)
    assert letter == {"branchId": branch, "moduleName": "m"}
    assert server.user().ask(LETTERS)["deadLetters"]["totalCount"] == 0

    (tmp_path / "later").mkdir()
    user.mutate("retry", **letter)
    assert user.ask(LETTERS)["deadLetters"] == {"totalCount": 0, "nodes": []}
    eventually(lambda: user.branch(branch, "status")["status"] == "COMPLETED")
