# One Redis and no volume: the replicas route without it, and refill it when it comes back empty.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gridlane-redis
spec:
  replicas: 1
  selector:
    matchLabels: { app: gridlane-redis }
  # Two at once would split the counts.
  strategy: { type: Recreate }
  template:
    metadata:
      labels: { app: gridlane-redis }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: redis
          image: redis:7-bookworm
          args: [--save, "", --appendonly, "no", --requirepass, $(REDIS_PASSWORD)]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: gridlane, key: REDIS_PASSWORD }
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            tcpSocket: { port: redis }
            periodSeconds: 5
          resources:
            requests: { cpu: 50m, memory: 64Mi }
            limits: { memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: gridlane-redis
spec:
  selector: { app: gridlane-redis }
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: gridlane-redis
spec:
  podSelector:
    matchLabels: { app: gridlane-redis }
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: gridlane }
      ports:
        - port: redis
