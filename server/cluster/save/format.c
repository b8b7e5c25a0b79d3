// Writes and checks the frame of a save.
#include "server/cluster/save/format.h"

#include "common/util.h"
#include "server/cluster/base/view.h"
#include "server/cluster/link/frame.h"
#include "server/cluster/slots/plan.h"

#include <inttypes.h>
#include <xxhash.h>

static const char MAGIC[] = "ringcache save\n";

enum {
    NUMBER_BYTES = 8,
    TRAILER_BYTES = 2 * NUMBER_BYTES,
};

_Static_assert(sizeof MAGIC + NUMBER_BYTES == SAVE_PREAMBLE_BYTES, "see the picture");

static void put_number(struct buf *out, uint64_t number) {
    for (int i = 0; i < NUMBER_BYTES; i++) {
        buf_append(out, &(uint8_t){(uint8_t)(number >> 8 * i)}, 1);
    }
}

static uint64_t get_number(const uint8_t *at) {
    struct wire_reader reader = wire_read(bytes_of(at, NUMBER_BYTES));
    return wire_get_fixed(&reader, NUMBER_BYTES);
}

uint64_t save_checksum(struct bytes bytes) {
    return XXH3_64bits(bytes.data, bytes.size);
}

void save_put_preamble(struct buf *out) {
    buf_append(out, MAGIC, sizeof MAGIC);
    put_number(out, SAVE_VERSION);
}

void save_put_header(struct buf *out, const save_header *header) {
    size_t size = ringcache__save__header__get_packed_size(header);
    uint8_t *room = buf_reserve(out, size);
    if (room) {
        out->size += ringcache__save__header__pack(header, room);
        uint64_t checksum = save_checksum(bytes_of(room, size));
        put_number(out, size);
        put_number(out, checksum);
    }
}

bool save_read_block(const struct save_file *file, const Ringcache__Save__Block *place,
                     struct buf *block) {
    uint8_t *room = buf_reserve(block, place->size);
    if (!room || !file->read(file->context, place->offset, room, place->size) ||
        save_checksum(bytes_of(room, place->size)) != place->checksum) {
        buf_free(block);
        return false;
    }
    block->size = place->size;
    return true;
}

static bool is_within(const struct save_file *file, const Ringcache__Save__Block *place) {
    return place->size <= FRAME_MAX_BYTES && place->offset >= SAVE_PREAMBLE_BYTES &&
           place->offset <= file->size && place->size <= file->size - place->offset;
}

static bool is_sound(const save_header *header, const struct save_file *file, unsigned slot_count) {
    bool sound = header->token && header->round_id &&
                 round_number(header->round_id) < UINT32_MAX / 2 &&
                 header->n_members <= VIEW_MAX_MEMBERS && header->self < header->n_members &&
                 header->quorum <= header->n_members && header->saved_ms >= 0;
    for (size_t i = 0; sound && i < header->n_slots; i++) {
        const Ringcache__Save__Slot *slot = header->slots[i];
        sound = slot->number < slot_count && slot->lineage && slot->lineage->flush_at_ms >= 0 &&
                (!i || slot->number > header->slots[i - 1]->number);
    }
    for (size_t i = 0; sound && i < header->n_blocks; i++) {
        sound = is_within(file, header->blocks[i]);
    }
    return sound;
}

static save_header *read_from_end(const struct save_file *file) {
    uint8_t trailer[TRAILER_BYTES];
    if (file->size < SAVE_PREAMBLE_BYTES + TRAILER_BYTES ||
        !file->read(file->context, file->size - TRAILER_BYTES, trailer, sizeof trailer)) {
        return NULL;
    }
    Ringcache__Save__Block place = {.size = get_number(trailer),
                                    .checksum = get_number(trailer + NUMBER_BYTES)};
    place.offset = file->size - TRAILER_BYTES - place.size;
    struct buf packed = {0};
    save_header *header = is_within(file, &place) && save_read_block(file, &place, &packed)
                              ? ringcache__save__header__unpack(NULL, packed.size, packed.data)
                              : NULL;
    buf_free(&packed);
    return header;
}

save_header *save_read_header(const struct save_file *file, unsigned slot_count,
                              struct buf *error) {
    uint8_t preamble[SAVE_PREAMBLE_BYTES] = {0};
    size_t size = MIN_OF(file->size, sizeof preamble);
    if (!file->read(file->context, 0, preamble, size)) {
        buf_printf(error, "it cannot be read");
        return NULL;
    }
    if (memcmp(preamble, MAGIC, MIN_OF(size, sizeof MAGIC)) != 0) {
        buf_printf(error, "it is not a ringcache save");
        return NULL;
    }
    uint64_t version = get_number(preamble + sizeof MAGIC);
    if (size == sizeof preamble && version != SAVE_VERSION) {
        buf_printf(error, "its format is version %" PRIu64 ", and this release knows only %d",
                   version, SAVE_VERSION);
        return NULL;
    }
    save_header *header = read_from_end(file);
    if (!header || !is_sound(header, file, slot_count)) {
        buf_printf(error, "it is damaged or cut short");
        save_free_header(header);
        return NULL;
    }
    return header;
}

void save_free_header(save_header *header) {
    if (header) {
        ringcache__save__header__free_unpacked(header, NULL);
    }
}
