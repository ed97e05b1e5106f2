apiVersion: apps/v1
kind: Deployment
metadata:
  name: gridlane
spec:
  replicas: 3
  selector:
    matchLabels: { app: gridlane }
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  template:
    metadata:
      labels: { app: gridlane }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      # Longer than the preStop sleep and -graceful-period together.
      terminationGracePeriodSeconds: 920
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: gridlane }
      containers:
        - name: gridlane
          image: gridlane
          args:
            - -config=/etc/gridlane/router.json
            - -listen=:4444
            - -metrics-listen=:9090
            - -log-format=json
            # A tunnel ends with its pod, so this should outlast the longest Playwright session.
            - -graceful-period=900s
          envFrom:
            - secretRef: { name: gridlane }
          env:
            - name: GRIDLANE_STORE_URL
              value: redis://:$(REDIS_PASSWORD)@gridlane-redis:6379
          ports:
            - { name: http, containerPort: 4444 }
            - { name: metrics, containerPort: 9090 }
          # Both probes ignore pools and Redis: a replica must keep routing live sessions when either is down.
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
            # The Service goes on sending new connections for a moment after a pod starts to terminate.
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
          configMap: { name: gridlane }
---
apiVersion: v1
kind: Service
metadata:
  name: gridlane
spec:
  selector: { app: gridlane }
  ports:
    - { name: http, port: 4444, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gridlane
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: gridlane }
