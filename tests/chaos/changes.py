"""The fleet's config, and the pools that come and go."""

import threading
import time
from contextlib import suppress
from itertools import count
from random import Random

from harness import pool, user
from harness.configs import Json
from harness.registration import SECRET, SECRET_HEADER, entry, member_path, open_config

from .pools import Pool
from .record import Record
from .replicas import CONNECTION_ERRORS, Replica, ask_any
from .settings import CHANGING_POOL_SIZE, FIXED_POOLS, IDLE_TIMEOUT, MEMBER_TTL, QUEUE_TIMEOUT, QUOTAS

MOST_MEMBERS = 2


class Fleet:
    """`pools` are all that there have been. Each that comes has a new ID, so whatever is kept of it adds up."""

    def __init__(self, sessions: Json, replicas: list[Replica], record: Record) -> None:
        self._sessions, self._replicas, self._record = sessions, replicas, record
        self._fixed = [Pool(pool_id, size, record) for pool_id, size in FIXED_POOLS.items()]
        self.pools = list(self._fixed)
        self._numbers = count(1)
        self._added: Pool | None = None
        self._drained_at: float | None = None
        self._members: list[Pool] = []
        self._registering = threading.Lock()

    def config(self) -> Json:
        entries = [pool(each.id, each, max_sessions=each.max_sessions) for each in self._fixed]
        if added := self._added:
            entries.append(pool(added.id, added, max_sessions=added.max_sessions, drain=self._drained_at is not None))
        return open_config(
            *entries,
            registration={"allowed_networks": ["127.0.0.1/32"]},
            users=[user(name, quota) for name, quota in QUOTAS.items()],
            queue={"timeout": f"{QUEUE_TIMEOUT}s", "wait_for_quota": True},
            sessions=self._sessions | {"idle_timeout": f"{IDLE_TIMEOUT}s", "end_idle": True},
        )

    def _new_pool(self, prefix: str) -> Pool:
        self.pools.append(Pool(f"{prefix}-{next(self._numbers)}", CHANGING_POOL_SIZE, self._record))
        return self.pools[-1]

    # Through the config

    def _reload(self) -> None:
        for replica in self._replicas:
            replica.reload(self.config())

    def _is_unused(self, pool_id: str) -> bool:
        pools = (each for replica in self._replicas for each in replica.admin.get("/admin/pools").json["pools"])
        return not any(each["active_sessions"] for each in pools if each["id"] == pool_id)

    def change_pool(self) -> str:
        """Takes the next step in the life of a configured pool, and says which."""
        if not (added := self._added):
            # Drained at first: a replica that has yet to reload would answer 404 for a session there.
            self._added, self._drained_at = self._new_pool("added"), time.time()
            self._reload()
            self._drained_at = None
            done = f"added {self._added.id}"
        elif self._drained_at is None:
            self._drained_at, done = time.time(), f"drained {added.id}"
        # A process that has handed over is not reloaded, and may still place the creates that wait in it.
        elif time.time() - self._drained_at > 2 * QUEUE_TIMEOUT and self._is_unused(added.id):
            self._added, done = None, f"removed {added.id}"
        else:
            done = f"kept {added.id} draining"
        self._reload()
        return done

    # Through registration

    def _call(self, method: str, member: Pool, random: Random) -> None:
        body = entry(member, max_sessions=member.max_sessions, ttl=f"{MEMBER_TTL}s") if method == "PUT" else None
        replicas = random.sample(self._replicas, len(self._replicas))
        # As `gridlane node` does, it leaves a call that got no answer to the next renewal, or to the ttl.
        with suppress(*CONNECTION_ERRORS):
            reply = ask_any(replicas, method, member_path(member.id), body, {SECRET_HEADER: SECRET})
            if method == "PUT" and reply.status != 200:
                self._record.troubles.append((time.time(), f"{member.id} could not register: {reply}"))

    def change_member(self, random: Random) -> str:
        with self._registering:
            if random.random() >= len(self._members) / MOST_MEMBERS:
                self._members.append(self._new_pool("member"))
                self._call("PUT", self._members[-1], random)
                return f"{self._members[-1].id} joined"
            member = self._members.pop(0)
            if random.random() < 0.5:
                return f"{member.id} stopped renewing"
            self._call("DELETE", member, random)
            return f"{member.id} left"

    def renew_members(self, random: Random) -> None:
        with self._registering:
            for member in self._members:
                self._call("PUT", member, random)

    def keep_only_fixed_pools(self) -> None:
        """For when no client has a session, so that every quiet point has the same fleet."""
        with self._registering:
            self._members.clear()
        self._added = None
        self._reload()

    def close(self) -> None:
        for each in self.pools:
            each.close()
