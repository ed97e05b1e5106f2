"""`gridlane node -backend` beside a Selenwright."""

from harness import config

# In trusted-proxy mode the sidecar offers the registration secret to its Selenwright as the router secret.
SECRET_REF = "env:GRIDLANE_ROUTER_SECRET"


def config_for_members(*pools, registration=None, **fields):
    absent = {} if pools else {"catalog": None, "backend_pools": None}
    return config(*pools, registration={"secret_ref": SECRET_REF} | (registration or {}), **(absent | fields))


def sidecar_arguments(selenwright, router, *flags):
    """Those of `Router`, after its directory."""
    arguments = None, "node", "-backend", selenwright.url, "-join", router.url, "-secret", SECRET_REF, *flags
    return arguments, {"listen": None, "metrics_listen": None, "data_path": None}


def member_id(selenwright):
    return selenwright.url.removeprefix("http://")


def start_sidecar(start_router, selenwright, router, *flags, env=None):
    arguments, options = sidecar_arguments(selenwright, router, *flags)
    return start_router(*arguments, wait=False, env=env, **options)
