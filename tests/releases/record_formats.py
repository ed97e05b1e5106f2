"""Has a binary of release 2.0.0 write the files of `2.0.0/` that are no config. They are never edited.

The tests do not run this. It shows how the files came about, and is the pattern for the next release to retire:

    PYTHONPATH=tests unshare --net --map-root-user sh -c \\
        'ip link set lo up && .cache/venv/bin/python tests/releases/record_formats.py "$1"' sh \\
        "$(scripts/build-release ae12979)"
"""

import json
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import old_formats as old
from hand_over import overhear

from harness import Authority, Backend, Router, eventually, faults
from harness.ggr import Site
from harness.redis import Redis, wait_for_store

NAMED = {"se:name": "checkout", "selenoid:options": {"labels": {"build": "17"}}, "webSocketUrl": True}
READS = {
    "hash": ["HGETALL"],
    "set": ["SMEMBERS"],
    "zset": ["ZRANGE", "0", "-1", "WITHSCORES"],
    "list": ["LRANGE", "0", "-1"],
}


def writing(redis, key):
    """The command that makes this key again."""
    kind = redis.call("TYPE", key)
    command, *arguments = READS[kind]
    values = json.loads(redis.call("-2", "--json", command, key, *arguments))
    if kind == "zset":
        values.reverse()
    return [{"hash": "HSET", "set": "SADD", "zset": "ZADD", "list": "RPUSH"}[kind], key, *values]


class Recorder:
    def __init__(self, binary, stack):
        self.binary, self.stack = binary, stack
        self.top = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridlane-")))
        kinds = {"grid": "selenium-grid"}
        self.pools = {
            name: self.own(Backend(kinds.get(name, "selenwright"), port=old.PORTS[name])) for name in old.PORTS
        }
        self.pools["broken"].intercept(faults.reply(503))

    def own(self, part):
        return self.stack.enter_context(closing(part))

    def directory(self):
        return Path(tempfile.mkdtemp(dir=self.top))

    def start(self, settings, *flags):
        router = self.own(Router(self.directory(), settings, *flags, binary=self.binary, env=old.SALT))
        wait_for_store(router)
        return router

    def fill(self, router):
        assert router.admin.post("/admin/pools/drained/drain").status == 200
        router.alice.open_session(NAMED)
        router.alice.quit(router.alice.open_session())
        router.alice.open_session({"browserName": "firefox"})
        self.own(router.bob.playwright()[0])

    def settings(self):
        authority, redis = Authority(self.directory()), self.own(Redis(self.top))
        return old.settings_shown(
            self.own(old.start_with_every_field(self.directory(), authority, redis, binary=self.binary))
        )

    def ledger(self):
        redis = self.own(Redis(self.top))
        router = self.start(old.ledger_config(redis))
        self.fill(router)
        shown = old.state_shown(router)
        eventually(lambda: redis.call("HVALS", "gridlane:v1:slots").count('"about"') == 3, "the sessions to be stored")
        router.kill()
        return {"shown": shown, "commands": [writing(redis, key) for key in sorted(redis.stored_keys())]}

    def hand_overs(self):
        def start(settings, *flags):
            path = self.directory() / "upgrade"
            return self.start(settings, *flags, "-upgrade-socket", path), path

        router, path = start(old.hand_over_config())
        self.fill(router)
        found = {"router": {"shown": old.state_shown(router), **overhear(router, path)}}

        router, path = start(old.keyless_config())
        found["keyless"] = {"session": self.session(router, router.guest), **overhear(router, path)}

        router, path = start(None, *old.ggr_flags(Site(self.directory(), None), self.pools["a"]))
        found["ggr"] = {"session": self.session(router, router.alice), **overhear(router, path)}
        return found

    def session(self, router, client):
        created = client.create(NAMED)
        links = {name: link for name, link in created.value["capabilities"].items() if str(link).startswith("ws://")}
        paths = {name: link.partition(router.address())[2] for name, link in links.items()}
        [own] = [own for each in self.pools.values() for own in each.created if created.session_id.endswith(own)]
        return {"id": created.session_id, "at_pool": own, "links": paths}

    def session_ids(self):
        found = {}
        for name, (settings, flags) in old.id_setups(Site(self.directory(), None), self.pools["a"]).items():
            router = self.start(settings, *flags)
            found[name] = self.session(router, router.alice)
        return found


if __name__ == "__main__":
    for name in "settings", "ledger", "hand_overs", "session_ids":
        with ExitStack() as stack:
            found = getattr(Recorder(Path(sys.argv[1]), stack), name)()
        (old.FORMATS / f"{name.replace('_', '-')}.json").write_text(json.dumps(found, indent=2) + "\n")
