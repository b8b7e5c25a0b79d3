<?php
// Keeps phpredis's RedisCluster with its defaults busy until SIGTERM, and then prints what became
// of its requests: php follow.php HOST PORT
const COUNTERS = 200;

$client = new RedisCluster(null, ["$argv[1]:$argv[2]"]);
$stopping = false;
pcntl_signal(SIGTERM, function () use (&$stopping) { $stopping = true; });
echo "running\n";
$failures = [];
for ($sent = 0; !$stopping; $sent++) {
    try {
        $client->incr("php:" . $sent % COUNTERS) or $failures[] = $client->getLastError();
    } catch (Exception $error) {
        $failures[] = $error->getMessage();
    }
    usleep(2000);
    pcntl_signal_dispatch();
}
$counted = array_sum(array_map(fn ($n) => (int) $client->get("php:$n"), range(0, COUNTERS - 1)));
$failures = array_slice($failures, 0, 10);
$nodes = array_column($client->_masters(), 1);
echo json_encode(compact("sent", "counted", "failures", "nodes")), "\n";
