"""Redis with a standby and three Sentinels, and what is done to it."""

import time
from random import Random

from harness.redis import Sentinels

from .plan import Kind
from .record import Fault

# Database 1 holds the older keys until they take the place of the current ones.
COPY_KEYS = "for _, key in ipairs(redis.call('KEYS', '*')) do redis.call('COPY', key, key, 'DB', 1) end"
SWAP_KEYS = "redis.call('SWAPDB', 0, 1); redis.call('SELECT', 1); return redis.call('FLUSHDB')"


class Store(Sentinels):
    def _named_masters(self) -> set[int | None]:
        # Each look starts several processes, and a wait would otherwise take a core.
        time.sleep(0.25)
        return super()._named_masters()

    def suffer(self, kind: Kind, random: Random, faults: list[Fault]) -> None:
        """Returns once the standby can take over again."""
        master = self.master
        if kind == Kind.ROLL_BACK:
            master.call("EVAL", COPY_KEYS, "0")
            time.sleep(random.uniform(1, 6))
        faults.append(fault := Fault(kind, time.time()))
        match kind:
            case Kind.RESTART_MASTER:
                master.restart()
            case Kind.KILL_MASTER:
                master.kill()
                self.wait_for_failover(master)
                master.start()
            case Kind.FREEZE_MASTER:
                # The longer ones end in a failover, after which two servers take themselves for the master.
                master.freeze()
                time.sleep(random.uniform(0.2, 5))
                master.thaw()
            case Kind.SWITCH_MASTER:
                self.switch_over()
            case Kind.KILL_SENTINEL:
                sentinel = random.choice(self.sentinels)
                sentinel.kill()
                time.sleep(random.uniform(0, 3))
                sentinel.start()
                sentinel.call("SENTINEL", "DEBUG", "TILT-PERIOD", "1000")
            case Kind.EMPTY:
                master.call("FLUSHALL")
            case Kind.EVICT:
                keys = sorted(master.stored_keys())
                evicted = random.sample(keys, min(len(keys), random.randint(1, 3)))
                fault.detail = " ".join(evicted)
                master.call("DEL", *evicted)
            case Kind.ROLL_BACK:
                master.call("EVAL", SWAP_KEYS, "0")
        fault.end = time.time()
        self.wait_until_ready()
