# `docker build .` makes the router's image, and `--target browsers` one with browsers. See docs/deployment.md.

FROM rust:1.95-bookworm AS build
# Pingora builds zlib-ng with cmake.
RUN apt-get update && apt-get install -y --no-install-recommends cmake
WORKDIR /src
COPY . .
RUN scripts/build && install -D target/release/gridlane /out/bin/gridlane

FROM rust:1.95-bookworm AS geckodriver
# Debian does not package it. Unoptimised, it builds in a fraction of the time, and it only passes messages on.
RUN CARGO_PROFILE_DEV_DEBUG=0 cargo install geckodriver --locked --version 0.37.1 --debug --root /out

FROM debian:bookworm-slim AS base
# The console watches VNC with noVNC. It is only unpacked, as the package depends on Python and Node.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && cd /tmp && apt-get download novnc && dpkg-deb --extract novnc_*.deb novnc && cp -R novnc/usr/share /usr \
    && rm -rf /tmp/novnc* /var/lib/apt/lists/*
ENTRYPOINT ["/usr/local/bin/gridlane"]

FROM base AS browsers
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        chromium chromium-driver firefox-esr fonts-liberation libatomic1 python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 65532 gridlane \
    && useradd --uid 65532 --gid 65532 --no-log-init --create-home gridlane
# Clients must have the same major and minor version. The package for Python holds the server, and a Node to run it.
ARG PLAYWRIGHT_VERSION=1.66.1
RUN python3 -m venv /opt/playwright \
    && /opt/playwright/bin/pip install --no-cache-dir "playwright==$PLAYWRIGHT_VERSION" \
    && /opt/playwright/bin/playwright --version
ENV PATH=$PATH:/opt/playwright/bin
COPY --from=geckodriver /out/bin/geckodriver /usr/local/bin/
COPY --from=build /out/bin/gridlane /usr/local/bin/
WORKDIR /home/gridlane
USER 65532:65532
EXPOSE 4444 5555
# Standalone listens on the first port, and a node on the second.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD gridlane ping || gridlane ping -listen :5555
CMD ["standalone", "-listen=:4444"]

FROM base AS router
COPY --from=build /out/bin/gridlane /usr/local/bin/
# -config defaults to router.json in the working directory.
WORKDIR /etc/gridlane
USER 65532:65532
EXPOSE 4444 9090
HEALTHCHECK --interval=10s --timeout=5s --start-period=5s CMD ["/usr/local/bin/gridlane", "ping"]
