# `gridlane hub` with Selenium's own Chrome nodes, which KEDA starts from zero: one pod for each session.
# docs/deployment.md says how to create the namespace and the secret.
apiVersion: v1
kind: ConfigMap
metadata: { name: gridlane-hub, namespace: selenium }
data:
  # The secret is named here and not in a flag, which a process list would show.
  router.json: |
    {
      "version": 1,
      "registration": { "secret_ref": "env:REGISTRATION_SECRET" },
      "admin": { "token_ref": "env:GRIDLANE_ADMIN_TOKEN" },
      "users": [
        { "name": "ci", "password_ref": "env:GRIDLANE_CI_PASSWORD", "quota": { "max_sessions": 200 } },
        { "name": "keda", "password_ref": "env:KEDA_PASSWORD", "quota": { "max_sessions": 1 } }
      ]
    }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: gridlane-hub, namespace: selenium }
spec:
  replicas: 1
  selector:
    matchLabels: { app: gridlane-hub }
  # Two hubs with no store would each know only some of the nodes.
  strategy: { type: Recreate }
  template:
    metadata:
      labels: { app: gridlane-hub }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      # Longer than -graceful-period.
      terminationGracePeriodSeconds: 20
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
            - hub
            - -config=/etc/gridlane/router.json
            - -listen=:4444
            - -metrics-listen=:9090
            - -log-format=json
            - -graceful-period=15s
            - --publish-events=tcp://*:4442
            - --subscribe-events=tcp://*:4443
            # A create may wait for a new machine and for the node's image.
            - --session-request-timeout=600
          envFrom:
            - secretRef: { name: gridlane-hub }
          ports:
            - { name: http, containerPort: 4444 }
            - { name: metrics, containerPort: 9090 }
            - { name: publish, containerPort: 4442 }
            - { name: subscribe, containerPort: 4443 }
          # Not /status: a hub with no node must take the creates that make KEDA start one.
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /ping, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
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
          configMap: { name: gridlane-hub }
---
apiVersion: v1
kind: Service
metadata: { name: gridlane-hub, namespace: selenium }
spec:
  selector: { app: gridlane-hub }
  ports:
    - { name: http, port: 4444, targetPort: http }
    - { name: publish, port: 4442, targetPort: publish }
    - { name: subscribe, port: 4443, targetPort: subscribe }
---
# Whoever reaches the bus can read the registration secret.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: gridlane-hub, namespace: selenium }
spec:
  podSelector:
    matchLabels: { app: gridlane-hub }
  ingress:
    - ports: [{ port: http }, { port: metrics }]
    - from:
        - podSelector:
            matchLabels: { app: selenium-node }
      ports: [{ port: publish }, { port: subscribe }]
---
# A node asks for no credentials on its session routes, or for its VNC.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: selenium-node, namespace: selenium }
spec:
  podSelector:
    matchLabels: { app: selenium-node }
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: gridlane-hub }
      ports: [{ port: node }]
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata: { name: gridlane-hub, namespace: selenium }
spec:
  secretTargetRef:
    - { parameter: username, name: gridlane-hub, key: KEDA_USERNAME }
    - { parameter: password, name: gridlane-hub, key: KEDA_PASSWORD }
---
# Jobs, because a Deployment that shrinks may remove a busy node. Leave `scalingStrategy` out: the scaler counts running
# sessions too, and only the default strategy subtracts the jobs that run them.
apiVersion: keda.sh/v1alpha1
kind: ScaledJob
metadata: { name: selenium-node-chrome, namespace: selenium }
spec:
  minReplicaCount: 0
  maxReplicaCount: 50
  pollingInterval: 5
  successfulJobsHistoryLimit: 0
  failedJobsHistoryLimit: 3
  # A change to this resource leaves running sessions alone.
  rollout: { strategy: gradual }
  triggers:
    - type: selenium-grid
      authenticationRef: { name: gridlane-hub }
      metadata:
        # KEDA calls from its own namespace.
        url: http://gridlane-hub.selenium.svc:4444/graphql
        # These three must agree with the node's stereotype, and with what tests ask for.
        browserName: chrome
        browserVersion: ""
        platformName: Linux
        nodeMaxSessions: "1"
  jobTargetRef:
    backoffLimit: 0
    template:
      metadata:
        labels: { app: selenium-node }
      spec:
        restartPolicy: Never
        automountServiceAccountToken: false
        enableServiceLinks: false
        containers:
          - name: node
            image: selenium/node-chrome:4.48.0
            env:
              - { name: SE_EVENT_BUS_HOST, value: gridlane-hub }
              - { name: SE_EVENT_BUS_PUBLISH_PORT, value: "4442" }
              - { name: SE_EVENT_BUS_SUBSCRIBE_PORT, value: "4443" }
              - name: SE_REGISTRATION_SECRET
                valueFrom:
                  secretKeyRef: { name: gridlane-hub, key: REGISTRATION_SECRET }
              - name: SE_NODE_HOST
                valueFrom:
                  fieldRef: { fieldPath: status.podIP }
              - { name: SE_NODE_BROWSER_VERSION, value: "" }
              - { name: SE_NODE_PLATFORM_NAME, value: Linux }
              - { name: SE_NODE_MAX_SESSIONS, value: "1" }
              - { name: SE_NODE_ENABLE_MANAGED_DOWNLOADS, value: "true" }
              # The node exits after its session, which ends the job.
              - { name: SE_DRAIN_AFTER_SESSION_COUNT, value: "1" }
              # A restarted hub finds a node, and so its session, by the next heartbeat.
              - { name: SE_NODE_HEARTBEAT_PERIOD, value: "10" }
            ports:
              - { name: node, containerPort: 5555 }
            resources:
              requests: { cpu: "1", memory: 1Gi }
              limits: { memory: 3Gi }
            volumeMounts:
              - { name: shm, mountPath: /dev/shm }
        volumes:
          - name: shm
            emptyDir: { medium: Memory, sizeLimit: 1Gi }
