import socket
import threading
from contextlib import contextmanager, suppress

from branchline import completed
from branchline.bootstrap import Services
from tests.support.history import client_of


@contextmanager
def relay_that_drops_one_reply(port, after_sending):
    """A TCP relay that hangs up instead of passing on the reply to the first such request."""
    dropped = []

    def pump(source, target, doomed, upstream):
        with source, suppress(OSError):
            while data := source.recv(65536):
                if upstream and after_sending in data and not dropped:
                    doomed.set()
                if not upstream and doomed.is_set():
                    dropped.append(data)
                    break
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)

    def accept():
        with suppress(OSError):
            while True:
                near, doomed = listener.accept()[0], threading.Event()
                far = socket.create_connection(("127.0.0.1", port))
                for ends in ((near, far, doomed, True), (far, near, doomed, False)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1], dropped
        listener.shutdown(socket.SHUT_RDWR)


def test_a_commit_whose_reply_is_lost_is_neither_doubled_nor_a_conflict(postgres):
    url = postgres.create_database()
    with relay_that_drops_one_reply(postgres.port, b"unlucky") as (port, dropped):
        relayed = url.replace(f":{postgres.port}/", f":{port}/")
        with client_of(Services(relayed)) as client:
            run = client.start()
            [event] = client.record(run, completed("unlucky"), expected_sequence=0)
            assert dropped
            assert list(client.events(run)) == [event]
