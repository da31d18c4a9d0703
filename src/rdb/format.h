/* The numbers of the RDB format. docs/formats.md says what follows each. */
#pragma once

enum {
    RDB_VERSION_CHECKSUM = 5, /* the first with a CRC-64 */
    RDB_VERSION_PLAIN = 10,
    RDB_VERSION_FIELD_DEADLINES = 12,
    RDB_VERSION_VALKEY = 80, /* the first of Valkey's own */
};

/* The first byte of a record. A number in a name is a revision of the layout. */
enum rdb_type {
    RDB_STRING = 0,
    RDB_LIST = 1,
    RDB_SET = 2,
    RDB_ZSET_1 = 3,
    RDB_HASH = 4,
    RDB_ZSET_2 = 5,
    RDB_MODULE_1 = 6,
    RDB_MODULE_2 = 7,
    RDB_HASH_ZIPMAP = 9,
    RDB_LIST_ZIPLIST = 10,
    RDB_SET_INTSET = 11,
    RDB_ZSET_ZIPLIST = 12,
    RDB_HASH_ZIPLIST = 13,
    RDB_LIST_NODES_1 = 14,
    RDB_STREAM_1 = 15,
    RDB_HASH_LISTPACK = 16,
    RDB_ZSET_LISTPACK = 17,
    RDB_LIST_NODES_2 = 18,
    RDB_STREAM_2 = 19,
    RDB_SET_LISTPACK = 20,
    RDB_STREAM_3 = 21,

    /* From here on Redis and Valkey differ. */
    RDB_TYPE_FORK = 22,
    RDB_TIMED_HASH_1 = 22,
    RDB_TIMED_HASH_LISTPACK_1 = 23,
    RDB_TIMED_HASH_2 = 24,
    RDB_TIMED_HASH_LISTPACK_2 = 25,
    RDB_VALKEY_TIMED_HASH = 22,
};

/* The first byte of anything else. */
enum rdb_opcode {
    RDB_SLOT_SIZES = 244,
    RDB_FUNCTION = 245,
    RDB_DRAFT_FUNCTION = 246,
    RDB_MODULE_AUXILIARY = 247,
    RDB_IDLE = 248,
    RDB_FREQUENCY = 249,
    RDB_AUXILIARY = 250,
    RDB_SIZE_HINT = 251,
    RDB_DEADLINE_MS = 252,
    RDB_DEADLINE_SECONDS = 253,
    RDB_SELECT = 254,
    RDB_END = 255,
};

/* The first byte of a length, or of a string that is not simply a length and its bytes. */
enum rdb_prefix {
    RDB_LENGTH_14 = 0x40, /* anything lower is the length itself */
    RDB_LENGTH_32 = 0x80,
    RDB_LENGTH_64 = 0x81,
    RDB_INTEGER_8 = 0xc0,
    RDB_INTEGER_16 = 0xc1,
    RDB_INTEGER_32 = 0xc2,
    RDB_LZF = 0xc3,
};

/* In place of the length of a score that is written as text. */
enum { RDB_SCORE_NAN = 253, RDB_SCORE_INFINITY = 254, RDB_SCORE_MINUS_INFINITY = 255 };

/* What a node of RDB_LIST_NODES_2 holds. */
enum { RDB_NODE_ELEMENT = 1, RDB_NODE_LISTPACK = 2 };

/* The flags of an entry in a stream's node. */
enum { RDB_ENTRY_DELETED = 1, RDB_ENTRY_SAME_NAMES = 2 };

/* The first byte of a listpack's element. */
enum listpack_prefix {
    LISTPACK_TEXT_6 = 0x80, /* anything lower is an integer itself */
    LISTPACK_INTEGER_13 = 0xc0,
    LISTPACK_TEXT_12 = 0xe0,
    LISTPACK_TEXT_32 = 0xf0,
    LISTPACK_INTEGER_16 = 0xf1,
    LISTPACK_INTEGER_24 = 0xf2,
    LISTPACK_INTEGER_32 = 0xf3,
    LISTPACK_INTEGER_64 = 0xf4,
};

/* Both hold for ziplists too. */
enum { LISTPACK_END = 0xff, LISTPACK_UNCOUNTED = 0xffff };

enum { RDB_STREAM_ID_BYTES = 16, RDB_CRC_BYTES = 8 };

#define RDB_SHA256_FIELD BYTES("sha256")
