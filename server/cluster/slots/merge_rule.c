// A value survives only if the other side is known not to have written the key since. No clock
// decides, and a miss is always a safe answer. The rules have the numbers that the docs give them.
#include "server/cluster/slots/merge_rule.h"

#include <assert.h>

static bool is_after_fork(const struct merge_case *both, const struct item *item) {
    return item->version > both->fork;
}

static bool same_expiry_and_state(const struct item *a, const struct item *b) {
    return a->expire_ms == b->expire_ms && a->state == b->state;
}

static bool same_content(const struct item *a, const struct item *b) {
    return same_expiry_and_state(a, b) && a->flags == b->flags && a->type == b->type &&
           a->cas == b->cas && bytes_equal(a->value, b->value) &&
           (a->object && b->object ? object_equal(a->object, b->object) : a->object == b->object);
}

static enum merge_verdict judge_two_items(const struct merge_case *both) {
    const struct item *owners = both->owner.item;
    const struct item *donors = both->donor.item;
    // Rule 2: the same version. A change of expiry may keep the version, but leaves a tombstone.
    // With no tombstone, expiry times differ only by the error in comparing clocks.
    if (owners->version == donors->version) {
        bool changed = both->owner.has_tombstone || both->donor.has_tombstone;
        return changed && !same_expiry_and_state(owners, donors) ? MERGE_DROP : MERGE_KEEP_OWNERS;
    }
    // Rule 3: only one side has written it since the fork, so that write replaced the other item.
    if (is_after_fork(both, owners) != is_after_fork(both, donors)) {
        return is_after_fork(both, donors) ? MERGE_TAKE_DONORS : MERGE_KEEP_OWNERS;
    }
    // Rule 4: nothing says which is newer. That does not matter if they are alike, as when another
    // donor has already given this item. One from before the fork comes without its value.
    bool alike = is_after_fork(both, donors) && same_content(owners, donors);
    return alike ? MERGE_KEEP_OWNERS : MERGE_DROP;
}

static enum merge_verdict judge_one_item(const struct merge_case *both) {
    bool owner_has_it = both->owner.item != NULL;
    const struct item *item = owner_has_it ? both->owner.item : both->donor.item;
    const struct merge_side *other = owner_has_it ? &both->donor : &both->owner;
    // Rule 5: a donor's item from before the fork comes without its value.
    if (!owner_has_it && !is_after_fork(both, item)) {
        return MERGE_KEEP_OWNERS;
    }
    // Rule 6: it stands, unless the other side may have written or removed the key since the fork.
    // With no tombstone, that side never had it, or has shed it unchanged.
    if (other->has_tombstone) {
        return MERGE_DROP;
    }
    return owner_has_it ? MERGE_KEEP_OWNERS : MERGE_TAKE_DONORS;
}

enum merge_verdict merge_judge(const struct merge_case *both) {
    assert(both->owner.item || both->donor.item);
    // Rule 1: all that the owner's side did is newer than all that an outdated donor has.
    if (both->donor_is_outdated && both->owner.item) {
        return MERGE_KEEP_OWNERS;
    }
    return both->owner.item && both->donor.item ? judge_two_items(both) : judge_one_item(both);
}
