"""`branchline`, broken on purpose: it takes no lease, and writes past another's version."""

from contextlib import suppress

from eventsourcing.persistence import IntegrityError

from branchline import bootstrap
from branchline.application.process.clock import new_event_id
from branchline.cli import main
from branchline.domain.history.events import Draft
from branchline.stores import open_store

begin = bootstrap.Services.__init__


def unfenced(services, url, **options):
    store = open_store(url)
    store.board = None
    begin(services, store, **options)
    save = services.journal.save

    def save_regardless(group):
        branch, *children = group
        events = [fact.event for fact in branch.pending_events]
        try:
            save(branch, *children)
        except IntegrityError as error:
            [branch] = services.history.repository.known_branches([branch.id])
            for event in events:
                draft = Draft(event.type, event.step_id, event.module_name, event.data)
                event_id = new_event_id(event.timestamp, branch.head + 1)
                branch.record(draft, event_id, event.timestamp, event.trace)
            with suppress(IntegrityError):
                save(branch)
            return error
        return None

    services.journal.save_each = lambda groups: [*map(save_regardless, groups)]


if __name__ == "__main__":
    bootstrap.Services.__init__ = unfenced
    main()
