"""Keeps redis-py's RedisCluster with its defaults busy until SIGTERM, and then prints what became
of its requests: python3 follow.py HOST PORT
"""

import json
import signal
import sys

import redis

COUNTERS = 200


def main(host: str, port: str) -> None:
    client = redis.RedisCluster(host, int(port))
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    print("running", flush=True)
    sent, failures = 0, []
    while not signal.sigtimedwait([signal.SIGTERM], 0.002):
        try:
            client.incr(f"python:{sent % COUNTERS}")
        except Exception as error:
            failures.append(repr(error))
        sent += 1
    counted = sum(int(client.get(f"python:{n}")) for n in range(COUNTERS))
    print(json.dumps({"sent": sent, "counted": counted, "failures": failures[:10],
                      "nodes": [node.port for node in client.get_primaries()]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
