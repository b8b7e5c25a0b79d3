// A libevent timer that is embedded in its owner, so that starting one cannot fail for want of
// memory.
#pragma once

#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdint.h>

struct peer_timer {
    struct event event;
    void (*expired)(void *owner);
    void *owner;
};

static inline void peer_timer_fire(evutil_socket_t fd, short what, void *argument) {
    (void)fd, (void)what;
    struct peer_timer *timer = argument;
    timer->expired(timer->owner);
}

static inline void peer_timer_init(struct peer_timer *timer, struct event_base *base,
                                   void (*expired)(void *owner), void *owner) {
    timer->expired = expired;
    timer->owner = owner;
    evtimer_assign(&timer->event, base, peer_timer_fire, timer);
}

// Replaces any earlier deadline.
static inline void peer_timer_start(struct peer_timer *timer, int64_t delay_ms) {
    struct timeval delay = {delay_ms / 1000, delay_ms % 1000 * 1000};
    evtimer_add(&timer->event, &delay);
}

static inline void peer_timer_stop(struct peer_timer *timer) {
    evtimer_del(&timer->event);
}
