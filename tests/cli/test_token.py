import jwt
import pytest

from tests.support.cli import branchline
from tests.support.server import SECRET


def test_a_token_carries_the_user_scopes_and_life_asked_for():
    arguments = ("--user", "ada", "--scope", "read,admin", "--ttl", "15m")
    token = branchline("token", *arguments, jwt_secret=SECRET, jwt_audience="us").stdout.strip()
    claims = jwt.decode(token, SECRET, ["HS256"], audience="us")
    assert (claims["sub"], claims["scope"], claims["exp"] - claims["iat"]) == (
        "ada",
        "read admin",
        900,
    )


@pytest.mark.parametrize("mistake", [("--scope", "root"), ("--ttl", "soon"), ("--user", "")])
def test_a_bad_option_is_named(mistake):
    done = branchline("token", "--user", "ada", *mistake, check=False, jwt_secret=SECRET)
    assert (done.returncode, done.stdout) == (2, "")
    assert mistake[0] in done.stderr
