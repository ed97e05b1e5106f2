# A hub, and nodes with Chromium, Firefox and Playwright. docs/deployment.md says how to start and scale it.
name: gridlane-grid

services:
  hub:
    build: ../..
    restart: unless-stopped
    ports:
      # Whoever reaches it can run programs on the nodes. Give it a password before you open it to other machines.
      - "127.0.0.1:4444:4444"
    environment:
      # Not a flag, which a process list would show.
      SE_REGISTRATION_SECRET: ${GRIDLANE_REGISTRATION_SECRET:?}
    command:
      - hub
      # These nodes register over HTTP. The bus would give the secret to whoever reached it.
      - --publish-events=tcp://127.0.0.1:4442
      - --subscribe-events=tcp://127.0.0.1:4443
    stop_grace_period: 20s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  node:
    build: { context: ../.., target: browsers }
    restart: unless-stopped
    # So the nodes also stop first, while the hub still carries their sessions.
    depends_on: [hub]
    environment:
      GRIDLANE_REGISTRATION_SECRET: ${GRIDLANE_REGISTRATION_SECRET:?}
    command:
      - node
      - -join=http://hub:4444
      - -secret=env:GRIDLANE_REGISTRATION_SECRET
      - -max-sessions=2
      # A node that is scaled away takes no new sessions, and waits this long for those that it has.
      - -graceful-period=15m
    stop_grace_period: 16m
    shm_size: 2gb
    cap_drop: [ALL]
    # For Firefox's own sandbox.
    cap_add: [SYS_CHROOT]
    security_opt: ["no-new-privileges:true"]
