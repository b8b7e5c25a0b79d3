# The nodes. A pod's name is its node's name, so a restarted pod takes the same place on the ring.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ringcache
spec:
  serviceName: ringcache-peers
  replicas: 3
  # Pods start together, which --quorum and --state-dir need. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  minReadySeconds: 5
  selector:
    matchLabels:
      app.kubernetes.io/name: ringcache
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ringcache
    spec:
      # More than the preStop pause, drain-timeout and request-timeout together.
      terminationGracePeriodSeconds: 90
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels:
                    app.kubernetes.io/name: ringcache
      containers:
        - name: ringcache
          image: ringcache
          env:
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: RINGCACHE_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: RINGCACHE_ADVERTISE
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - {name: RINGCACHE_BIND, value: 0.0.0.0} # "::" where pods have IPv6 addresses
            # The pod's search path adds the cluster's domain, which is not always cluster.local.
            - {name: RINGCACHE_JOIN, value: "ringcache-peers.$(POD_NAMESPACE).svc"}
            - {name: RINGCACHE_CLUSTER, value: "$(POD_NAMESPACE)"}
            - {name: RINGCACHE_MEMORY, value: 512mb}
            - {name: RINGCACHE_DRAIN_TIMEOUT, value: 60s}
            - {name: RINGCACHE_LOG_FORMAT, value: json}
            - {name: RINGCACHE_PASSWORD_FILE, value: /run/ringcache/password}
            - {name: RINGCACHE_CLUSTER_KEY_FILE, value: /run/ringcache/cluster-key}
          ports:
            - {name: client, containerPort: 7400}
            - {name: peer, containerPort: 7500}
            - {name: gossip, containerPort: 7500, protocol: UDP}
            - {name: memcached, containerPort: 7600}
            - {name: http, containerPort: 7700}
          # With RINGCACHE_HTTP_TLS, add "scheme: HTTPS" to each httpGet.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          lifecycle:
            # Gives the Service time to stop sending new clients before the node leaves.
            preStop:
              exec: {command: [sleep, "5"]}
          # The memory covers RINGCACHE_MEMORY and clients' buffers. Threads follow the CPU limit.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /run/ringcache, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: ringcache, defaultMode: 288} # 0440
