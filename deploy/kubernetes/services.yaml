# For clients: only the nodes that are in sync.
apiVersion: v1
kind: Service
metadata:
  name: ringcache
spec:
  selector:
    app.kubernetes.io/name: ringcache
  ports:
    - {name: client, port: 7400, targetPort: client}
    - {name: memcached, port: 7600, targetPort: memcached}
    - {name: http, port: 7700, targetPort: http}
---
# For discovery: every node, since a node cannot become ready before it has found the others.
apiVersion: v1
kind: Service
metadata:
  name: ringcache-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: ringcache
  ports:
    - {name: peer, port: 7500, targetPort: peer}
    - {name: gossip, port: 7500, targetPort: gossip, protocol: UDP}
