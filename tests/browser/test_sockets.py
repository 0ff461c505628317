"""The debugger's sockets, when what opened one goes away."""

from playwright.sync_api import expect

from tests.support.chat import agent

# Keeps each socket's first message back until `greet` is called.
SLOW_HANDSHAKES = """
const send = WebSocket.prototype.send;
window.held = [];
WebSocket.prototype.send = function (message) {
  if (JSON.parse(message).type !== "connection_init") return send.call(this, message);
  const handshake = { socket: this, greet: () => send.call(this, message) };
  this.addEventListener("message", () => (handshake.answered = true));
  held.push(handshake);
};
"""


def greet(page, number):
    page.wait_for_function("n => held.length > n", arg=number)
    page.evaluate("n => held[n].greet()", number)


def expect_closed(page, number):
    page.wait_for_function("n => held[n].socket.readyState === WebSocket.CLOSED", arg=number)


def test_a_page_left_while_it_connects_closes_its_socket_quietly(debugger, user):
    page = debugger.page
    page.add_init_script(SLOW_HANDSHAKES)
    debugger.open(user, "/chats")
    page.wait_for_function("() => held.length === 1")
    debugger.button("New chat").click()
    expect(page.get_by_label("Message")).to_be_visible()

    greet(page, 0)

    expect_closed(page, 0)
    assert debugger.errors == []


def test_a_reply_that_ends_while_it_connects_closes_its_socket_quietly(debugger, user, tmp_path):
    page, gate = debugger.page, tmp_path / "gate"
    user.mutate("saveDefinition", document=agent(gate=gate))
    chat = user.mutate("startConversation")
    page.add_init_script(SLOW_HANDSHAKES)
    debugger.open(user, f"/chats/{chat['id']}")
    greet(page, 0)
    page.get_by_label("Replies by").select_option(label="agent v1")
    page.get_by_label("Message").fill("hi")
    page.keyboard.press("Enter")
    page.wait_for_function("() => held.length === 2")
    gate.touch()
    expect(page.get_by_role("article", name="Agent")).to_contain_text("You said: hi")

    greet(page, 1)

    expect_closed(page, 1)
    assert debugger.errors == []


def test_a_page_left_once_connected_closes_its_socket(debugger, user):
    page = debugger.page
    page.add_init_script(SLOW_HANDSHAKES)
    debugger.open(user, "/chats")
    greet(page, 0)
    page.wait_for_function("() => held[0].answered")

    debugger.button("New chat").click()

    expect_closed(page, 0)
    assert debugger.errors == []


def test_a_page_left_after_it_reconnected_closes_its_socket(debugger, user):
    page = debugger.page
    page.add_init_script(SLOW_HANDSHAKES)
    debugger.open(user, "/chats")
    page.wait_for_function("() => held.length === 1")
    page.evaluate("held[0].socket.close(4000)")
    greet(page, 1)
    page.wait_for_function("() => held[1].answered")

    debugger.button("New chat").click()

    expect_closed(page, 1)
    assert debugger.errors == []
