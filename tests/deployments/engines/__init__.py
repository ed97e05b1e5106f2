"""Real engines for the deployment files. Only scripts/test-deployments runs these, in namespaces of their own.

commands  `run`, and the shell blocks of the manual.
podman    Podman with a store of its own, which also answers as `docker` and `docker compose`.
images    Base images made on this machine, the Dockerfile's images, and stand-ins for other people's.
systemd   `Host`: a Debian machine under systemd, in a container.
cluster   `Cluster`: Kubernetes on one node.
traffic   `Traffic`: steady load that counts what it loses.
visitors  Real Selenium and Playwright clients.
"""
