# A volume for each pod. No pod is ready until all are back, so this relies on the StatefulSet's
# Parallel policy, and on the peers' Service listing pods that are not ready.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ringcache
spec:
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 2Gi} # raise it with RINGCACHE_MEMORY
  template:
    spec:
      # Time to save a large cache on a slow volume too.
      terminationGracePeriodSeconds: 600
      securityContext:
        # Otherwise each mount opens the saved files to the group.
        fsGroupChangePolicy: OnRootMismatch
      containers:
        - name: ringcache
          env:
            # The volume's top belongs to root, so the node makes a private directory in it.
            - {name: RINGCACHE_STATE_DIR, value: /var/lib/ringcache/state}
          # Holds the liveness probe off while a save is loaded.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          volumeMounts:
            - {name: state, mountPath: /var/lib/ringcache}
