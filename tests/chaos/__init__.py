"""`scripts/chaos`: real processes under steady load and seeded faults. docs/chaos.md has the method.

settings  The limits and times that the fleet runs with, and that the verdict goes by.
plan      The faults of a seed.
replicas  The routers, their faults, and the way in which a load balancer reaches them.
store     Redis behind Sentinels, and its faults.
pools     The stand-in pools, which record every browser.
changes   Pools that come and go.
clients   The load, which records every call.
quiet     What is checked and measured between rounds.
run       Puts these together, and fills a `record.Record`.
verdict   Judges a record, with no I/O. `report` prints the outcome.
"""
