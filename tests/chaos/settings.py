"""Times are in seconds."""

# Together the quotas lie between the least and the most that the pools offer, so each kind of limit is reached.
QUOTAS = {"alice": 3, "bob": 4, "carol": 5}
FIXED_POOLS = {"a": 4, "b": 4}
CHANGING_POOL_SIZE = 2
CLIENTS_PER_USER = 7

REPLICAS = 3
# This replica is never replaced, so that growth has the whole run to show.
SPARED = 0

IDLE_TIMEOUT = 15
QUEUE_TIMEOUT = 5
GRACEFUL_PERIOD = 3
MEMBER_TTL = 8
