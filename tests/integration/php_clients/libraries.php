<?php
// Uses PHP's Redis libraries, and prints what came of it as JSON:
//     php libraries.php SCENARIO HOST:PORT...
// Each address gets a client in a process of its own.

use Illuminate\Cache\RateLimiter;
use Illuminate\Cache\RedisStore as LaravelStore;
use Illuminate\Cache\Repository;
use Illuminate\Redis\RedisManager;
use Symfony\Component\Cache\Adapter\RedisTagAwareAdapter;
use Symfony\Component\Lock\LockFactory;
use Symfony\Component\Lock\Store\RedisStore as LockStore;
use Symfony\Component\Semaphore\SemaphoreFactory;
use Symfony\Component\Semaphore\Store\RedisStore as SemaphoreStore;

foreach (['Illuminate/Cache', 'Illuminate/Redis', 'Symfony/Component/Cache',
          'Symfony/Component/Lock', 'Symfony/Component/Semaphore'] as $library) {
    require_once "$library/autoload.php";
}

const DEADLINE_S = 50;
const TURNS = 20;
define('ADDRESSES', array_slice($argv, 2));

// Runs $work($address, $number) for every address at once, and returns the results.
function together(callable $work): array
{
    $pipes = [];
    foreach (ADDRESSES as $number => $address) {
        [$ours, $theirs] = stream_socket_pair(STREAM_PF_UNIX, STREAM_SOCK_STREAM, 0);
        if (pcntl_fork() === 0) {
            pcntl_alarm(DEADLINE_S);
            fread($theirs, 1);
            fwrite($theirs, json_encode($work($address, $number)));
            exit(0);
        }
        fclose($theirs);
        $pipes[] = $ours;
    }
    array_map(fn ($pipe) => fwrite($pipe, '!'), $pipes);
    return array_map(
        fn ($pipe) => json_decode(stream_get_contents($pipe), true, flags: JSON_THROW_ON_ERROR),
        $pipes);
}

function turns(callable $step): array
{
    return array_map($step, range(1, TURNS));
}

function retry_until(callable $attempt): void
{
    while (!$attempt()) {
        usleep(1000);
    }
}

function phpredis(string $address): Redis
{
    [$host, $port] = explode(':', $address);
    $redis = new Redis();
    $redis->connect($host, (int) $port);
    return $redis;
}

function laravel_redis(string $address): RedisManager
{
    [$host, $port] = explode(':', $address);
    return new RedisManager(null, 'phpredis', ['default' => ['host' => $host, 'port' => $port]]);
}

function laravel_cache(string $address): Repository
{
    return new Repository(new LaravelStore(laravel_redis($address), 'laravel'));
}

// Stays for a moment in a guarded section, and returns how many were in it on arrival.
function visit(Redis $redis): int
{
    $inside = $redis->incr('inside');
    usleep(1000);
    $redis->decr('inside');
    return $inside;
}

function laravel_rate_limiter(): array
{
    $limiter = fn ($address) => new RateLimiter(laravel_cache($address));
    // On any server, Laravel sets the count back to 1 if two clients race for a key's first hit.
    $first = $limiter(ADDRESSES[0])->hit('together', 600);
    return [
        'hits' => array_merge([$first], ...together(function ($address) use ($limiter) {
            $own = $limiter($address);
            return turns(fn () => $own->hit('together', 600));
        })),
        'admitted' => turns(fn ($turn) => $limiter(ADDRESSES[$turn % count(ADDRESSES)])
            ->attempt('in turn', 5, fn () => true, 600)),
    ];
}

function laravel_lock(): array
{
    return array_merge(...together(function ($address) {
        [$cache, $redis] = [laravel_cache($address), phpredis($address)];
        return turns(function () use ($cache, $redis) {
            $lock = $cache->lock('report', 600);
            retry_until(fn () => $lock->get());
            $inside = visit($redis);
            if ($cache->restoreLock('report', 'another owner')->release() || !$lock->release()) {
                throw new Exception('only the owner may release a lock');
            }
            return $inside;
        });
    }));
}

function laravel_tags(): array
{
    // Its first use gives a tag a random name, which clients would race for.
    laravel_cache(ADDRESSES[0])->tags(['people', 'authors', 'artists'])->get('anything');
    together(function ($address, $client) {
        $cache = laravel_cache($address);
        turns(fn ($turn) => $cache->tags(['people', 'authors'])->put("$client:$turn", 1, 600));
        turns(fn ($turn) => $cache->tags(['people', 'artists'])->forever("$client:$turn", 1));
    });
    $count = function ($tag) {
        $cache = laravel_cache(ADDRESSES[1])->tags(['people', $tag]);
        return array_sum(array_map(
            fn ($client) => array_sum(turns(fn ($turn) => $cache->get("$client:$turn", 0))),
            array_keys(ADDRESSES)));
    };
    $look = fn () => ['authors' => $count('authors'), 'artists' => $count('artists'),
                      'stored' => count(phpredis(ADDRESSES[0])->keys('laravel:*:[0-9]:[0-9]*'))];
    $before = $look();
    laravel_cache(ADDRESSES[2])->tags('authors')->flush();
    return [$before, $look()];
}

function laravel_funnel(): array
{
    return array_merge(...together(function ($address) {
        [$laravel, $redis] = [laravel_redis($address), phpredis($address)];
        return turns(function () use ($laravel, $redis) {
            retry_until(function () use ($laravel, $redis, &$inside) {
                return $inside = $laravel->funnel('exports')->limit(2)->block(0)
                    ->then(fn () => visit($redis), fn () => 0);
            });
            return $inside;
        });
    }));
}

function laravel_throttle(): array
{
    return array_merge(...together(function ($address) {
        $laravel = laravel_redis($address);
        return turns(fn () => $laravel->throttle('mail')->allow(50)->every(600)->block(0)
            ->then(fn () => true, fn () => false));
    }));
}

function sessions(): array
{
    return array_merge(...together(function ($address) {
        foreach (['session.save_handler' => 'redis', 'session.save_path' => "tcp://$address",
                  'session.use_cookies' => 0, 'session.cache_limiter' => '',
                  'redis.session.locking_enabled' => 1, 'redis.session.lock_expire' => 600,
                  'redis.session.lock_retries' => -1,
                  'redis.session.lock_wait_time' => 1000] as $name => $value) {
            ini_set($name, $value);
        }
        return turns(function () {
            session_id('visitor');
            session_start();
            $views = $_SESSION['views'] = ($_SESSION['views'] ?? 0) + 1;
            session_write_close();
            return $views;
        });
    }));
}

function symfony_tags(): array
{
    $pool = fn ($address) => new RedisTagAwareAdapter(phpredis($address), 'app');
    $keys = fn ($client) => turns(fn ($turn) => "item.$client.$turn");
    $count = fn () => array_sum(together(fn ($address, $client) => count(array_filter(
        [...$pool($address)->getItems($keys(($client + 1) % count(ADDRESSES)))],
        fn ($item) => $item->isHit() && $item->get() === $item->getKey()))));

    $succeeded = together(function ($address, $client) use ($pool, $keys) {
        $own = $pool($address);
        foreach ($keys($client) as $n => $key) {
            $tags = ['all', $n % 2 ? 'odd' : 'even'];
            $own->saveDeferred($own->getItem($key)->set($key)->tag($tags));
        }
        return $own->commit();
    });
    $hits = [$count()];
    foreach ([fn ($own) => $own->invalidateTags(['odd']),
              fn ($own, $client) => $own->deleteItem("item.$client.1"),
              fn ($own) => $own->invalidateTags(['even', 'all'])] as $step) {
        array_push($succeeded,
                   ...together(fn ($address, $client) => $step($pool($address), $client)));
        $hits[] = $count();
    }
    return ['succeeded' => $succeeded, 'hits' => $hits, 'left' => phpredis(ADDRESSES[0])->dbSize()];
}

function symfony_lock(): array
{
    return array_merge(...together(function ($address) {
        $redis = phpredis($address);
        $factory = new LockFactory(new LockStore($redis));
        return turns(function () use ($factory, $redis) {
            $lock = $factory->createLock('invoice', 600);
            retry_until(fn () => $lock->acquire());
            $inside = visit($redis);
            $lock->release();
            return $inside;
        });
    }));
}

function symfony_semaphore(): array
{
    return array_merge(...together(function ($address) {
        $redis = phpredis($address);
        $factory = new SemaphoreFactory(new SemaphoreStore($redis));
        return turns(function () use ($factory, $redis) {
            $semaphore = $factory->createSemaphore('printers', 2);
            retry_until(fn () => $semaphore->acquire());
            $inside = visit($redis);
            $semaphore->release();
            return $inside;
        });
    }));
}

echo json_encode($argv[1]());
