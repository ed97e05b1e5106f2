"""A history to search in, and the requests that read all of it."""

from harness import Client, capabilities

from . import creates

LARGEST_HISTORY = 10_000
LONGEST_TEXT = 1024
USAGE = "/admin/usage?by=browser&since=7d&wait=1s"


def search(length: int) -> str:
    return f"/history/sessions?q={'a' * (length - 1)}b"


def fill_history(client: Client, count: int, labels: int = 2, label_size: int = 16, letter: str = "a") -> None:
    """With creates that fail, as they spend no quota. Each names a browser of its own."""
    options = {"labels": {f"{number}".ljust(label_size, letter): letter * label_size for number in range(labels)}}
    with client.connect() as connection:
        for number in range(count):
            body = capabilities({"browserName": f"browser {number}", "selenoid:options": options})
            reply = connection.request("POST", creates.PATH, body)
            assert reply.status == 400, reply
