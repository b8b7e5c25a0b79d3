# Evictions take one node at a time, and wait until its replacement is in sync.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringcache
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: ringcache
