// The steps of a write that amend.c and splice.c share. Functions need the slot's lock.
#pragma once

#include "server/store/state.h"

// Whether a record can take the item's fields where it is: it has room for them, and they neither
// pin nor unpin it.
bool write_suits(const struct store *store, const struct store_key *key,
                 const struct record *record, const struct item *item);

// Gives a record those fields, and counts its new expiry.
void write_fields(struct store *store, const struct store_key *key, uint32_t ref,
                  const struct item *item, int64_t old_expire_ms);

// store_put. `demand` needs no `kind` or `bytes`. A string that `is_for_heap` gets slack.
bool write_item(struct store *store, const struct store_key *key, const struct item *item,
                struct demand demand, int64_t now_ms);

// Takes the space lock for a change to the record `ref`. That lends the slot's lock, so look the
// key up again afterwards. The record gets a reprieve, which makes it rare for it to have been
// evicted.
void write_enter_space(struct store *store, const struct store_key *key, uint32_t ref);
