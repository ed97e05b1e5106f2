"""GraphQL queries: those of real clients, the largest legal ones, and those that are made to cost."""

import json
from typing import Any

from harness.hub import KEDA_QUERY

# As in the grid-ui/index.js of Selenium 4.48.
GRID_UI = [
    "query Summary { grid { uri totalSlots nodeCount maxSession sessionCount sessionQueueSize version } }",
    """query GetNodes { nodesInfo { nodes { id uri status maxSession slotCount stereotypes version sessionCount
         osInfo { version name arch } } } }""",
    """query GetSessions { sessionsInfo { sessions { id capabilities startTime uri nodeId nodeUri
         sessionDurationMillis slot { id stereotype lastStarted } } sessionQueueRequests } }""",
]
INTROSPECTION = f"""
query IntrospectionQuery {{ __schema {{
  queryType {{ name kind }} mutationType {{ name kind }} subscriptionType {{ name kind }} types {{ ...FullType }}
  directives {{ name description locations args {{ ...InputValue }} }}
}} }}
fragment FullType on __Type {{
  kind name description
  fields(includeDeprecated: true) {{
    name description args {{ ...InputValue }} type {{ ...TypeRef }} isDeprecated deprecationReason
  }}
  inputFields {{ ...InputValue }} interfaces {{ ...TypeRef }} possibleTypes {{ ...TypeRef }}
  enumValues(includeDeprecated: true) {{ name description isDeprecated deprecationReason }}
}}
fragment InputValue on __InputValue {{ name description type {{ ...TypeRef }} defaultValue }}
fragment TypeRef on __Type {{ kind name {"ofType { name kind " * 9}{"}" * 9} }}
"""
REAL = [KEDA_QUERY, *GRID_UI, INTROSPECTION]


def body(query: str, **fields: Any) -> bytes:
    return json.dumps({"query": query, **fields}).encode()


def hidden_nesting(depth: int = 3000, disguise: str = "#{}\n") -> str:
    """After each 60 brackets that open, 60 that close stand in a comment or a string."""
    opening = ("[" * 60 + disguise.format("]" * 60)) * (depth // 60)
    return f"{{ session(id: {opening}{']' * depth}) {{ id }} }}"


def fragment_bomb(levels: int = 25, spreads: int = 4, is_used: bool = True) -> str:
    chain = "".join(f"fragment F{n} on Grid {{ {f'...F{n + 1} ' * spreads}}} " for n in range(levels))
    return f"{{ grid {{ {'...F0' if is_used else 'uri'} }} }} {chain} fragment F{levels} on Grid {{ uri }}"


def introspection_bomb(rounds: int = 5) -> str:
    """Each round multiplies the answer by the fields of a type."""
    return "{ __schema { types { " + "fields { type { ofType { " * rounds + "name" + " }" * (3 * rounds + 3)


def aliases(field: str, count: int) -> str:
    return " ".join(f"a{number}: {field}" for number in range(count))


def of_nodes(field: str, count: int) -> str:
    return f"{{ nodesInfo {{ nodes {{ {aliases(field, count)} }} }} }}"


def of_tokens(count: int) -> str:
    """A valid query, of 5 tokens or more."""
    long, short = divmod(count - 5, 11)
    return "{ grid { " + "... @include(if: true) { __typename } " * long + "uri " * short + "} }"


def of_selections(count: int) -> str:
    """A valid query with few fields, most of whose selections are fragments."""
    spreads, rest = divmod(count - 2, 10)
    chain = "fragment F on Grid " + "{ ... " * 8 + "{ __typename " + "}" * 9
    return "{ grid { uri " + "...F " * spreads + "uri " * rest + "} } " + chain


def wrong_fields(count: int) -> str:
    """Each is an error, for which the nearest name is looked for."""
    return "{ grid { " + " ".join(f"{'sessionQueueSize' * 7}{number}" for number in range(count)) + " } }"
