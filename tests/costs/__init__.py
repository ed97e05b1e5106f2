"""What requests cost the router: `scripts/test-costs`, which docs/limits.md describes. tests/limits shares the inputs.

queries, creates, registrations, bus, statuses, archives, searches  The inputs of each kind.
callers  Clients on other addresses, and requests that may be refused before they are whole.
lab      Each mode of the router, with a second user who is at work there.
cap      The memory cgroup.
floods   Each input, 100 times at once.
growth   Each input at one size and at ten times that.
"""
