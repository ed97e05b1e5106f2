"""The ticket in a link opens the WebSockets of one session, as its creator, and nothing else."""

from dataclasses import dataclass
from urllib.parse import parse_qs, urlsplit

import pytest

from harness import ROUTER_SECRET, UPSTREAM_IDENTITY, config, faults, pool, user

GUESTS = {"quota": {"max_sessions": 5}}


@dataclass(frozen=True)
class Ticketed:
    session: str
    ticket: str

    @classmethod
    def create(cls, client):
        reply = client.create()
        (ticket,) = parse_qs(urlsplit(reply.value["capabilities"]["se:cdp"]).query)["ticket"]
        return cls(reply.session_id, ticket)

    def path(self, template="/devtools/{}/"):
        return f"{template.format(self.session)}?ticket={self.ticket}"

    def status_at(self, router):
        return router.guest.try_websocket(self.path()).status


def test_it_opens_every_websocket_of_its_session_as_the_creator(start_backend, start_router):
    backend = start_backend(secret=ROUTER_SECRET)
    users = [user("alice", groups=["qa"])]
    router = start_router(config(pool("a", backend), users=users, guest=GUESTS, upstream_identity=UPSTREAM_IDENTITY))
    held = Ticketed.create(router.alice)
    for template in ["/session/{}", "/wd/hub/session/{}/se/bidi", "/devtools/{}/page", "/vnc/{}", "/logs/{}"]:
        assert router.guest.try_websocket(held.path(template)).status == 101, template
        assert (backend.last().headers["X-Forwarded-User"], backend.last().headers["X-Groups"]) == ("alice", "qa")


@pytest.mark.parametrize("creator", ["guest", "admin"])
def test_guests_and_the_admin_get_tickets_too(start_router, backend, creator):
    router = start_router(config(pool("a", backend), guest=GUESTS))
    assert Ticketed.create(getattr(router, creator)).status_at(router) == 101


def test_a_name_that_needs_escaping_survives(start_router, backend):
    name = "ci.bot+é&x@example.test"
    router = start_router(config(pool("a", backend), users=[user(name)]))
    assert Ticketed.create(router.user(name)).status_at(router) == 101


def test_it_is_good_for_nothing_but_websockets(router, backend):
    held = Ticketed.create(router.alice)
    for template in ["/session/{}/url", "/clipboard/{}", "/video/{}", "/devtools/{}/", "/quota", "/sessions"]:
        assert router.guest.get(held.path(template)).status == 401, template
    assert router.guest.delete(held.path("/session/{}")).status == 401
    assert router.guest.try_websocket(held.path("/playwright/chrome/stable")).status == 401
    assert len(backend.requests()) == 1


def test_upgrade_headers_do_not_make_a_command_a_websocket(router, backend):
    held = Ticketed.create(router.alice)
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket"}
    assert router.guest.delete(held.path("/session/{}"), upgrade).status == 401
    assert len(backend.sessions) == 1


def test_it_does_not_open_another_session(router):
    assert Ticketed(router.alice.open_session(), Ticketed.create(router.alice).ticket).status_at(router) == 401


def test_a_damaged_ticket_is_refused(router):
    held = Ticketed.create(router.alice)
    ticket = held.ticket
    swapped = [ticket[:at] + ("1" if ticket[at] == "0" else "0") + ticket[at + 1 :] for at in range(0, len(ticket), 5)]
    for damaged in ["", ".", "%ff", ticket[:-4], ticket + "0000", *swapped]:
        assert Ticketed(held.session, damaged).status_at(router) == 401, damaged


def test_it_is_neither_logged_nor_sent_upstream(router, backend):
    held = Ticketed.create(router.alice)
    path = f"/devtools/{held.session}/?first=a%20b&ticket={held.ticket}&last=2"
    assert router.guest.try_websocket(path).status == 101
    assert backend.last().target.endswith("/?first=a%20b&last=2")
    assert router.alice.get(held.path("/session/{}/url")).status == 200
    assert router.stop() == 0
    assert router.logs("http request", status=101)
    assert held.ticket not in router.log_text
    assert not [request for request in backend.requests() if held.ticket in f"{request.target} {request.headers}"]


def test_it_outlasts_a_reload_and_dies_with_its_user(router, backend):
    alices, bobs = Ticketed.create(router.alice), Ticketed.create(router.bob)
    router.reload(config(pool("a", backend), users=[user("bob")]))
    assert (alices.status_at(router), bobs.status_at(router)) == (401, 101)


def test_a_guests_ticket_dies_with_guest_access(start_router, backend):
    router = start_router(config(pool("a", backend), guest=GUESTS))
    held = Ticketed.create(router.guest)
    router.reload(config(pool("a", backend)))
    assert held.status_at(router) == 401


# In the order in which the key is looked for.
KEY_SOURCES = ["ROUTE_SALT", "GRIDLANE_ROUTER_SECRET", "GRIDLANE_ADMIN_TOKEN", "GRIDLANE_ALICE_PASSWORD"]


@pytest.mark.parametrize("source", KEY_SOURCES)
def test_the_key_comes_from_the_first_secret_there_is(start_router, backend, source):
    present = KEY_SOURCES[KEY_SOURCES.index(source) :]
    flags = ["-route-salt", "env:ROUTE_SALT"] if "ROUTE_SALT" in present else []
    fields = {"upstream_identity": UPSTREAM_IDENTITY} if "GRIDLANE_ROUTER_SECRET" in present else {}
    fields |= {} if "GRIDLANE_ADMIN_TOKEN" in present else {"admin": None}

    def replica(changed=()):
        env = {"ROUTE_SALT": "route-salt-value"} | {name: f"another {name}" for name in changed}
        return start_router(config(pool("a", backend), **fields), *flags, env=env)

    held = Ticketed.create(replica().alice)
    assert held.status_at(replica(changed=present[1:])) == 101
    assert held.status_at(replica(changed=[source])) == 401


def test_with_no_secret_at_all_the_key_holds_for_one_process(start_router, backend):
    guests_only = config(pool("a", backend), users=None, admin=None, guest=GUESTS)
    router = start_router(guests_only)
    held = Ticketed.create(router.guest)
    router.reload()
    assert held.status_at(router) == 101
    assert held.status_at(start_router(guests_only)) == 401


def test_a_pool_that_answers_an_upgrade_as_a_plain_get_gives_nothing_away(router, backend):
    held = Ticketed.create(router.alice)
    backend.intercept(faults.reply(200, b'{"value": "a cookie"}'))

    reply = router.guest.try_websocket(held.path("/session/{}/cookie"))

    assert (reply.status, b"a cookie" in reply.body) == (400, False)
