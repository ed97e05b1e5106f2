FROM rust:1.95-bookworm AS build
# Pingora builds zlib-ng with cmake.
RUN apt-get update && apt-get install -y --no-install-recommends cmake
# The console watches VNC with noVNC. It is only unpacked, as the package depends on Python and Node.
RUN cd /tmp && apt-get download novnc && dpkg-deb --extract novnc_*.deb /novnc
WORKDIR /src
COPY . .
RUN scripts/build

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /novnc/usr/share /usr/share
COPY --from=build /src/target/release/gridlane /usr/local/bin/gridlane
# -config defaults to router.json in the working directory.
WORKDIR /etc/gridlane
USER 65532:65532
EXPOSE 4444 9090
HEALTHCHECK --interval=10s --timeout=5s --start-period=5s CMD ["/usr/local/bin/gridlane", "ping"]
ENTRYPOINT ["/usr/local/bin/gridlane"]
