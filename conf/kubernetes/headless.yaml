# A router that finds its pools by DNS: each ready pod behind the headless service `selenwright` is one.
# docs/deployment.md says how to create the secret.
apiVersion: v1
kind: ConfigMap
metadata:
  name: gridlane-dns
data:
  router.json: |
    {
      "version": 1,
      "users": [{ "name": "ci", "password_ref": "env:GRIDLANE_CI_PASSWORD", "quota": { "max_sessions": 100 } }],
      "admin": { "token_ref": "env:GRIDLANE_ADMIN_TOKEN" },
      "upstream_identity": {
        "user_header": "X-Forwarded-User",
        "admin_header": "X-Admin",
        "secret_ref": "env:GRIDLANE_ROUTER_SECRET"
      },
      "queue": { "timeout": "5m" },
      "catalog": { "browsers": [{ "name": "chrome", "versions": ["126.0"], "protocols": ["webdriver"] }] },
      "backend_pools": [
        {
          "id": "selenwright",
          "kind": "selenwright",
          "endpoint": "http://selenwright:4444",
          "discover": "dns",
          "region": "cluster",
          "weight": 1,
          "max_sessions": 5,
          "protocols": ["webdriver"],
          "health": { "failure_threshold": 2, "cooldown": "10s", "probe_interval": "5s" }
        }
      ]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gridlane-dns
spec:
  # For more, add the store of gridlane.yaml.
  replicas: 1
  selector:
    matchLabels: { app: gridlane-dns }
  template:
    metadata:
      labels: { app: gridlane-dns }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      # Longer than the preStop sleep and -graceful-period together.
      terminationGracePeriodSeconds: 80
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: gridlane
          image: registry.example.com/gridlane
          args:
            - -config=/etc/gridlane/router.json
            - -listen=:4444
            - -metrics-listen=:9090
            - -log-format=json
            - -graceful-period=60s
          envFrom:
            - secretRef: { name: gridlane-dns }
          ports:
            - { name: http, containerPort: 4444 }
            - { name: metrics, containerPort: 9090 }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /ping, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            preStop:
              exec:
                command: [sleep, "10"]
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/gridlane, readOnly: true }
      volumes:
        - name: config
          configMap: { name: gridlane-dns }
---
apiVersion: v1
kind: Service
metadata:
  name: gridlane-dns
spec:
  selector: { app: gridlane-dns }
  ports:
    - { name: http, port: 4444, targetPort: http }
---
apiVersion: v1
kind: Service
metadata:
  name: selenwright
spec:
  # The name then gives the pods' own addresses.
  clusterIP: None
  selector: { app: selenwright }
  ports:
    - { name: http, port: 4444, targetPort: http }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: selenwright
data:
  browsers.json: |
    {
      "chrome": {
        "default": "126.0",
        "versions": { "126.0": { "image": "selenoid/chrome:126.0", "port": "4444", "path": "/" } }
      }
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: selenwright
spec:
  replicas: 2
  selector:
    matchLabels: { app: selenwright }
  template:
    metadata:
      labels: { app: selenwright }
    spec:
      # Longer than the preStop sleep.
      terminationGracePeriodSeconds: 630
      automountServiceAccountToken: false
      enableServiceLinks: false
      initContainers:
        # Selenwright starts each browser as a Docker container, so every pod has an engine of its own.
        - name: docker
          image: docker:28-dind
          restartPolicy: Always
          args: [dockerd, "--host=unix:///engine/docker.sock"]
          securityContext: { privileged: true }
          startupProbe:
            exec:
              command: [docker, "--host=unix:///engine/docker.sock", info]
            periodSeconds: 2
            failureThreshold: 60
          resources:
            requests: { cpu: "4", memory: 6Gi }
          volumeMounts:
            - { name: engine, mountPath: /engine }
            - { name: images, mountPath: /var/lib/docker }
        - name: pull
          image: docker:28-cli
          command: [docker, "--host=unix:///engine/docker.sock", pull, "selenoid/chrome:126.0"]
          volumeMounts:
            - { name: engine, mountPath: /engine }
      containers:
        - name: selenwright
          image: selenwright/hub:latest-release
          args:
            - -conf=/etc/selenwright/browsers.json
            - -limit=5
            - -auth-mode=trusted-proxy
            - -user-header=X-Forwarded-User
            - -admin-header=X-Admin
            - -trusted-proxy-secret=$(GRIDLANE_ROUTER_SECRET)
          env:
            - name: GRIDLANE_ROUTER_SECRET
              valueFrom:
                secretKeyRef: { name: gridlane-dns, key: GRIDLANE_ROUTER_SECRET }
          ports:
            - { name: http, containerPort: 4444 }
          readinessProbe:
            httpGet: { path: /ping, port: http }
            periodSeconds: 5
          lifecycle:
            # A pod that terminates drops out of DNS at once, so it gets no new sessions while its own finish.
            preStop:
              sleep: { seconds: 600 }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
          volumeMounts:
            - { name: engine, mountPath: /var/run }
            - { name: browsers, mountPath: /etc/selenwright, readOnly: true }
      volumes:
        - { name: engine, emptyDir: {} }
        - { name: images, emptyDir: {} }
        - name: browsers
          configMap: { name: selenwright }
