# Gridlane in front of two Selenwright pools. docs/deployment.md says how to start it.
name: gridlane

x-selenwright: &selenwright
  image: selenwright/hub:latest-release
  restart: unless-stopped
  networks: [default, browsers]
  volumes:
    # Selenwright starts each browser as a container of this host.
    - /var/run/docker.sock:/var/run/docker.sock
    - ./browsers.json:/etc/selenwright/browsers.json:ro
  command:
    - -conf=/etc/selenwright/browsers.json
    - -container-network=gridlane-browsers
    - -limit=5
    - -auth-mode=trusted-proxy
    - -user-header=X-Forwarded-User
    - -admin-header=X-Admin
    - -trusted-proxy-secret=${GRIDLANE_ROUTER_SECRET:?}

services:
  gridlane:
    build: ../..
    restart: unless-stopped
    depends_on: [selenwright-a, selenwright-b]
    ports:
      - "4444:4444"
      # Metrics need no credentials, so they stay on this host.
      - "127.0.0.1:9090:9090"
    volumes:
      # The directory, because a mounted file goes stale when an editor replaces it.
      - .:/etc/gridlane:ro
    environment:
      GRIDLANE_ALICE_PASSWORD: ${GRIDLANE_ALICE_PASSWORD:?}
      GRIDLANE_ADMIN_TOKEN: ${GRIDLANE_ADMIN_TOKEN:?}
      GRIDLANE_ROUTER_SECRET: ${GRIDLANE_ROUTER_SECRET:?}
    command:
      - -config=/etc/gridlane/router.json
      - -metrics-listen=:9090
      - -log-format=json
      - -graceful-period=60s
    stop_grace_period: 70s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  selenwright-a: *selenwright
  selenwright-b: *selenwright

networks:
  browsers:
    name: gridlane-browsers
