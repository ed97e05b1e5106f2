"""One interface to a Selenwright pool: the real one if SELENWRIGHT_BIN is set, and otherwise the stand-in."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import pytest

from .backend import Backend
from .client import Client
from .configs import ROUTER_SECRET, UPSTREAM_IDENTITY, Json
from .docker_engine import RECORDER_IMAGE, DockerEngine
from .images import Image, Start
from .selenwright_process import BINARY, TOKEN, SelenwrightProcess, credentials
from .wait import eventually

__all__ = ["AUTH_MODES", "IMAGES", "Image", "Selenwright", "Start"]

AUTH_MODES = ("none", "trusted-proxy", "token")
IMAGES = (Image("chrome", "120.0"), Image("chrome", "119.0"), Image("chromium", "1.58.0", "playwright"))


class Selenwright:
    """The real one runs in container mode, on a `DockerEngine`.

    auth          `token` is Selenwright's default mode. The real one then checks a bcrypt hash for every request.
    idle_timeout  Its -timeout, in seconds. None is an hour.
    file_upload   Its -enable-file-upload.
    """

    kind = "selenwright"

    def __init__(
        self,
        images: Sequence[Image] = IMAGES,
        *,
        limit: int = 5,
        auth: str = "none",
        idle_timeout: float | None = None,
        disable_queue: bool = False,
        file_upload: bool = False,
    ) -> None:
        assert len({(image.name, image.version) for image in images}) == len(images), "a version has one image"
        self.images, self.auth = list(images), auth
        self.token = TOKEN if auth == "token" else None
        idle_timeout = idle_timeout or 3600
        self._containers: DockerEngine | Backend
        self._pool: SelenwrightProcess | Backend
        with ExitStack() as stack:
            directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="selenwright-")))
            self._token_file = directory / "token"
            self._token_file.write_text(TOKEN)
            if BINARY:
                self._containers = engine = stack.enter_context(closing(DockerEngine(images)))
                flags = [f"-limit={limit}", f"-timeout={idle_timeout}s", f"-disable-queue={disable_queue}"]
                flags += [f"-enable-file-upload={file_upload}", f"-video-recorder-image={RECORDER_IMAGE}"]
                self._pool = SelenwrightProcess(
                    directory,
                    engine.browsers_json,
                    *flags,
                    auth=auth,
                    docker_host=engine.docker_host,
                    env={"TMPDIR": str(directory)},
                )
            else:
                self._containers = self._pool = Backend(
                    images=images,
                    capacity=limit,
                    disable_queue=disable_queue,
                    idle_timeout=idle_timeout,
                    file_upload=file_upload,
                    largest_create=4 << 20,
                    secret=ROUTER_SECRET if auth == "trusted-proxy" else None,
                    token=self.token,
                )
            stack.callback(self._pool.close)
            self._cleanup = stack.pop_all()
        self.url = self._pool.url
        self.client = self.user("direct")

    def user(self, name: str) -> Client:
        """A direct caller. Only trusted-proxy mode tells one from another."""
        return Client(self.url, credentials(self.auth, name))

    @property
    def token_ref(self) -> str:
        return f"file:{self._token_file}"

    @property
    def pool_fields(self) -> Json:
        """What its entry in router.json needs to get in."""
        return {"credentials": {"token_ref": self.token_ref}} if self.token else {}

    @property
    def config_fields(self) -> Json:
        """What the top of router.json needs to get in."""
        return {"upstream_identity": UPSTREAM_IDENTITY} if self.auth == "trusted-proxy" else {}

    def status(self) -> Json:
        reply = self.client.get("/status")
        assert reply.status == 200, reply
        return dict(reply.json)

    @property
    def started(self) -> list[Start]:
        """Every browser start so far, oldest first, whether or not a session came of it."""
        return self._containers.started

    @property
    def running(self) -> int:
        """The live browser containers. One may outlive the reply to its quit by a moment."""
        return self._containers.running

    def counts(self) -> dict[str, int]:
        status = self.status()
        return {name: status[name] for name in ("used", "queued", "pending")} | {"running": self.running}

    def wait_until_empty(self) -> None:
        try:
            eventually(lambda: not any(self.counts().values()), "an empty pool")
        except AssertionError:
            assert self.counts() == {"used": 0, "queued": 0, "pending": 0, "running": 0}

    def store(
        self,
        session_id: str,
        *,
        log: bytes | None = None,
        video: bytes | None = None,
        downloads: Mapping[str, bytes] | None = None,
    ) -> None:
        """Gives an ended session its stored files. The ID is the pool's own."""
        self._pool.store(session_id, log, video, downloads or {})

    def add_download(self, session_id: str, name: str, content: bytes) -> None:
        """As if the browser of a live WebDriver session had downloaded it."""
        self._containers.add_download(session_id, name, content)

    def crash(self, session_id: str) -> None:
        """The driver of a live WebDriver session answers no more."""
        self._containers.crash(session_id)

    def close(self) -> None:
        self._cleanup.close()


@pytest.fixture
def start_selenwright(cleanup: ExitStack) -> Callable[..., Selenwright]:
    def start(images: Sequence[Image] = IMAGES, **options: Any) -> Selenwright:
        return cleanup.enter_context(closing(Selenwright(images, **options)))

    return start
