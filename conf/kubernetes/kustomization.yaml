# Three replicas on one Redis. docs/deployment.md says how to create the secret and apply this.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [gridlane.yaml, redis.yaml]
configMapGenerator:
  # The generated name follows the content, so a changed file rolls the replicas.
  - name: gridlane
    files: [router.json]
images:
  - name: gridlane
    newName: registry.example.com/gridlane
    newTag: 2.1.0
