# Scales the Chrome nodes of the Selenium Grid pool "grid" with KEDA: one for each session that runs or waits.
#
# router.json needs a `queue`, so that demand waits where it is counted. Set the pool's `max_sessions` to
# maxReplicaCount or leave it out: the router learns from the Grid's status when a new node has room.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: chrome-nodes
spec:
  scaleTargetRef: { name: selenium-node-chrome }
  minReplicaCount: 1
  maxReplicaCount: 50
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # Kubernetes may pick a busy node to remove. Give the nodes a preStop hook that drains them, and a
        # terminationGracePeriodSeconds longer than your longest test.
        scaleDown: { stabilizationWindowSeconds: 600 }
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.monitoring:9090
        # Sessions per node.
        threshold: "1"
        # A failed scrape is an error, not a reason to scale down.
        ignoreNullValues: "false"
        # Running sessions count too, or the pool would shrink as soon as the queue had emptied.
        # Replicas on one Redis report the same sessions (max), but each has its own queue (sum).
        query: |
          max(gridlane_backend_sessions{backend="grid"})
            + (sum(gridlane_queue_waiting{browser="chrome"}) or vector(0))
