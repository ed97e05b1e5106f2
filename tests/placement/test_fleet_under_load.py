"""Hundreds of creates compete for a small fleet, some clients leave, and one of three pools dies in mid-run."""

import random
import threading
import time
from collections import defaultdict

from harness import CREATE, background, config, eventually, pool, user
from harness.placement import pool_of, wait_for_metric

SEED = 7
CLIENTS_BY_USER = {"alice": 14, "bob": 4, "carol": 2}
CREATES_PER_CLIENT = 25
SHARE_THAT_LEAVES = 0.05
QUOTA = 6
POOL_SIZE = 3
DOOMED = "c"


class Crowd:
    """The clients, and what they saw."""

    def __init__(self, router):
        self.router = router
        self.served = []
        self.most_held_by_one_user = 0
        self._held = defaultdict(set)
        self._one_leaver_at_a_time = threading.Lock()
        self._leavers_gone = []

    def run_client(self, name, dice):
        """Fails unless every create that it waits for is served."""
        for _ in range(CREATES_PER_CLIENT):
            act = self._leave if dice.random() < SHARE_THAT_LEAVES else self._use_a_browser
            act(name, seconds=dice.uniform(0, 0.1 if act == self._leave else 0.02))

    def _use_a_browser(self, name, seconds):
        client, held = self.router.user(name), self._held[name]
        session = client.open_session()
        self.served.append(session)
        if pool_of(session) != DOOMED:
            held.add(session)
            self.most_held_by_one_user = max(self.most_held_by_one_user, len(held))
        time.sleep(seconds)
        held.discard(session)
        assert client.quit(session).status == 200 or pool_of(session) == DOOMED

    def _leave(self, name, seconds):
        with self._one_leaver_at_a_time:
            number = len(self._leavers_gone)
            self._leavers_gone.append(threading.Event())
            with self.router.user(name).begin_create({"test:leaver": number}):
                time.sleep(seconds)
            wait_for_metric(self.router, "gridlane_http_requests_total", number + 1, status="499")
            self._leavers_gone[number].set()

    def start_leavers_browsers_late(self, exchange):
        """Otherwise a reply could cross the client's leaving, which no router can notice."""
        number = exchange.request.json["capabilities"]["alwaysMatch"].get("test:leaver")
        if number is not None:
            self._leavers_gone[number].wait()


def test_no_create_is_refused_and_nothing_leaks(start_backend, start_router):
    backends = {"a": start_backend(), "b": start_backend("selenium-grid"), DOOMED: start_backend("selenoid")}
    health = {"enabled": True, "cooldown": "500ms"}
    pools = [pool(name, backend, max_sessions=POOL_SIZE, health=health) for name, backend in backends.items()]
    users = [user(name, QUOTA) for name in CLIENTS_BY_USER]
    router = start_router(config(*pools, users=users, queue={"wait_for_quota": True}))
    crowd = Crowd(router)
    for backend in backends.values():
        backend.intercept(crowd.start_leavers_browsers_late, on=CREATE)

    clients = [
        background(lambda name=name, seed=f"{SEED} {name} {number}": crowd.run_client(name, random.Random(seed)))
        for name, count in CLIENTS_BY_USER.items()
        for number in range(count)
    ]
    eventually(lambda: len(crowd.served) >= 150, "the middle of the run")
    backends[DOOMED].kill()
    for client in clients:
        client.result()

    assert {pool_of(session) for session in crowd.served} == set(backends)
    assert router.metric("gridlane_refusals_total") == 0
    assert crowd.most_held_by_one_user <= QUOTA
    assert max(backend.peak for backend in backends.values()) == POOL_SIZE
    eventually(lambda: not backends["a"].sessions and not backends["b"].sessions, "the orphans to be deleted")

    # The dead pool returns empty. A slot that leaked anywhere would now be missing.
    for session in list(backends[DOOMED].sessions):
        backends[DOOMED].drop_session(session)
    backends[DOOMED].restart()
    for _ in range(POOL_SIZE * len(backends)):
        router.admin.open_session()
    assert [len(backend.sessions) for backend in backends.values()] == [POOL_SIZE] * len(backends)
    for name in CLIENTS_BY_USER:
        assert router.user(name).active_sessions() == 0
    assert router.metric("gridlane_queue_depth") == 0
