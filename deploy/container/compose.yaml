# Three nodes, with their ports published on this machine's loopback only.
# Never run under Compose; docs/deploying.md says what was checked, and how to start it.

x-node: &node
  build:
    context: ../..
    dockerfile: deploy/container/Dockerfile
  environment:
    RINGCACHE_JOIN: node1,node2,node3
    RINGCACHE_MEMORY: 256mb
    RINGCACHE_PASSWORD: ${RINGCACHE_PASSWORD:?put it in .env; openssl rand -hex 16 makes one}
    RINGCACHE_CLUSTER_KEY: ${RINGCACHE_CLUSTER_KEY:?put it in .env; openssl rand -hex 32 makes one}
    # Save the keys when all the nodes stop together, and load them at the next start.
    #RINGCACHE_STATE_DIR: /var/lib/ringcache
  # More than drain-timeout plus request-timeout, and time to save the keys.
  stop_grace_period: 120s
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  node1:
    <<: *node
    command: ["--name", "node1"]
    volumes: ["node1:/var/lib/ringcache"]
    ports: ["127.0.0.1:7400:7400", "127.0.0.1:7600:7600", "127.0.0.1:7700:7700"]
  node2:
    <<: *node
    command: ["--name", "node2"]
    volumes: ["node2:/var/lib/ringcache"]
    ports: ["127.0.0.1:7401:7400", "127.0.0.1:7601:7600", "127.0.0.1:7701:7700"]
  node3:
    <<: *node
    command: ["--name", "node3"]
    volumes: ["node3:/var/lib/ringcache"]
    ports: ["127.0.0.1:7402:7400", "127.0.0.1:7602:7600", "127.0.0.1:7702:7700"]

volumes:
  node1:
  node2:
  node3:
