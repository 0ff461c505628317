"""Running the followers that integrations add to an app, even after its engine has started."""

from branchline.application.execution.handlers import App, followers_of
from branchline.application.storage.followers import LogFollower
from branchline.application.storage.subject import Follower, Subject


class AppFollowers(Subject):
    def __init__(self, app: App, services: object) -> None:
        self._app = app
        self._services = services
        self._made: dict[str, LogFollower] = {}
        self.followers = [Follower("integrations", self.step)]

    def step(self) -> bool:
        has_more = False
        for name, make in list(followers_of(self._app).items()):
            if name not in self._made:
                self._made[name] = make(self._services)
            has_more |= self._made[name].step()
        return has_more
