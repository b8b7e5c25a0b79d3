// A circular list whose links live inside their owners. A head needs list_init; a link starts
// zeroed. One thread at a time.
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct list {
    struct list *next, *previous; // NULL in a link that is in no list
};

static inline void list_init(struct list *head) {
    *head = (struct list){head, head};
}

static inline bool list_is_empty(const struct list *head) {
    return head->next == head;
}

// Does nothing if the link is already in a list.
static inline void list_append(struct list *head, struct list *link) {
    if (!link->next) {
        *link = (struct list){head, head->previous};
        head->previous->next = link;
        head->previous = link;
    }
}

// Does nothing if the link is in no list.
static inline void list_remove(struct list *link) {
    if (link->next) {
        link->previous->next = link->next;
        link->next->previous = link->previous;
        *link = (struct list){0};
    }
}

// Removes the first link, or returns NULL.
static inline struct list *list_pop(struct list *head) {
    struct list *link = head->next;
    if (link == head) {
        return NULL;
    }
    head->next = link->next;
    link->next->previous = head;
    *link = (struct list){0};
    return link;
}

// Declares `link`. The body may remove that link, but no other.
#define LIST_EACH(link, head)                                                                      \
    for (struct list *link = (head)->next, *after_##link = link->next; link != (head);             \
         link = after_##link, after_##link = link->next)
