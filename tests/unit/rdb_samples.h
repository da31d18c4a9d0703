/* Values in every encoding, written out byte by byte. An octal escape never swallows the letter
 * after it, so lengths are octal. */
#pragma once

#include "skerry/base/bytes.h"

// clang-format off
#define ID(ms) "\0\0\0\0\0\0\0" ms "\0\0\0\0\0\0\0\0"
#define WORD(low) low "\0\0\0\0\0\0\0"
#define MINUS_ONE "\xff\xff\xff\xff\xff\xff\xff\xff"

/* A node of 5-0 and a later entry, each with the field f. Small integers take two bytes. */
#define NODE(live, step)                                                       \
    "\1\20" ID("\5") "\50\50\0\0\0\17\0" live "\1\0\1\1\1\x81" "f\2\0\1"         \
    "\2\1\0\1\0\1\x81" "a\2\4\1" "\2\1" step "\1\0\1\x81" "b\2\4\1\xff"
#define ENTRIES NODE("\2", "\1")
#define COUNTERS "\2\6\0\5\0\0\0\2"
#define GROUP "\1g\5\0\1"
#define PENDING(ms) ID(ms) WORD("\11") "\3"

#define DESCRIBED_STREAM "stream 5-0,f=a 6-0,f=b added 2 last 6-0 deleted 0-0"

struct rdb_sample {
    struct bytes body;
    const char *outcome; /* the contents, or the reason for refusing them */
    bool is_valkey;
};

static const struct rdb_sample sound[] = {
    {BYTES("\0\0"), "string \"\""},
    {BYTES("\0\x40\2hi"), "string hi"},
    {BYTES("\0\x80\0\0\0\2hi"), "string hi"},
    {BYTES("\0\x81\0\0\0\0\0\0\0\2hi"), "string hi"},
    {BYTES("\0\xc0\x80"), "string -128"},
    {BYTES("\0\xc1\xff\x7f"), "string 32767"},
    {BYTES("\0\xc2\0\0\0\x80"), "string -2147483648"},
    {BYTES("\0\xc3\5\10\1ab\x80\1"), "string abababab"},

    {BYTES("\1\3\1a\xc0\7\1a"), "list a 7 a"},
    {BYTES("\12\73\73\0\0\0\63\0\0\0\11\0" "\0\1a" "\3\xfd" "\2\xfe\xff" "\3\xc0\0\x80"
           "\4\xf0\0\0\x80" "\5\xd0\0\0\0\x80" "\6\xe0\1\0\0\0\1\0\0\0"
           "\xfe\12\0\0\0\x40\1y" "\10\x80\0\0\0\1z" "\xff"),
     "list a 12 -1 -32768 -8388608 -2147483648 4294967297 y z"},
    {BYTES("\16\2" "\13\13\0\0\0\12\0\0\0\0\0\xff" "\16\16\0\0\0\12\0\0\0\1\0\0\1a\xff"), "list a"},
    {BYTES("\22\2" "\1\3big" "\2\51\51\0\0\0\xff\xff" "\x7f\1" "\xdf\xff\2" "\xe0\1x\3"
           "\xf1\0\x80\3" "\xf2\0\0\x80\4" "\xf3\0\0\0\x80\5" "\xf4" MINUS_ONE "\11" "\xff"),
     "list big 127 -1 x -32768 -8388608 -2147483648 -1"},

    {BYTES("\2\2\1b\xc0\1"), "set 1 b"},
    {BYTES("\13\14\2\0\0\0\2\0\0\0\xff\xff\5\0"), "set -1 5"},
    {BYTES("\24\14\14\0\0\0\2\0\x81" "a\2\7\1\xff"), "set 7 a"},

    {BYTES("\3\3\1a\xfe\1b\xff\1c\0031.5"), "zset b=-inf c=1.5 a=inf"},
    {BYTES("\5\1\1a\0\0\0\0\0\0\xf8\x3f"), "zset a=1.5"},
    {BYTES("\14\20\20\0\0\0\15\0\0\0\2\0\0\1a\3\xf3\xff"), "zset a=2"},
    {BYTES("\21\17\17\0\0\0\2\0\x81" "a\2\x83inf\4\xff"), "zset a=inf"},

    {BYTES("\4\2\1a\xc0\1\xc0\2\xc0\3"), "hash 2=3 a=1"},
    {BYTES("\11\15\1\1a\xfe\1\0\0\0\2b??\xff"), "hash a=b"},
    {BYTES("\15\20\20\0\0\0\15\0\0\0\2\0\0\1a\3\xf3\xff"), "hash a=2"},
    {BYTES("\20\14\14\0\0\0\2\0\x81" "a\2\7\1\xff"), "hash a=7"},
    {BYTES("\26\2\11\1a\1x\0\1b\1y"), "hash a=x@9 b=y"},
    {BYTES("\27\24\24\0\0\0\6\0\x81" "a\2\7\1\11\1\1\1\2\1\0\1\xff"), "hash 1=2 a=7@9"},
    {BYTES("\30" WORD("\11") "\3\1\1a\1x\3\1b\1y\0\1c\1z"), "hash a=x@9 b=y@11 c=z"},
    {BYTES("\31" WORD("\11") "\16\16\0\0\0\3\0\x81" "a\2\7\1\11\1\xff"), "hash a=7@9"},
    {BYTES("\26\2\1a\1x" WORD("\11") "\1b\1y" MINUS_ONE), "hash a=x@9 b=y", true},

    {BYTES("\23\0\0\11\1\0\0\11\1\4\0"), "stream added 4 last 9-1 deleted 9-1"},
    {BYTES("\17" ENTRIES "\3\6\0\0"), "stream 5-0,f=a 6-0,f=b added 3 last 6-0 deleted 0-0"},
    {BYTES("\17" ENTRIES "\2\6\0\1\1g\5\0\0\0"), DESCRIBED_STREAM "\tg 5-0 read 1"},
    {BYTES("\23" ENTRIES COUNTERS "\1" GROUP "\1" PENDING("\5") "\1\1c" WORD("\7") "\1" ID("\5")),
     DESCRIBED_STREAM "\tg 5-0 read 1 c(seen 7 active 7) 5-0(c at 9 x3)"},
    {BYTES("\25" ENTRIES COUNTERS "\1" GROUP "\0\1\1c" WORD("\7") MINUS_ONE "\0"),
     DESCRIBED_STREAM "\tg 5-0 read 1 c(seen 7 active -1)"},
};

static const struct rdb_sample unsound[] = {
    {BYTES("\0\1ab"), "there are bytes after the value"},
    {BYTES("\0\x82"), "a length has an unknown encoding"},
    {BYTES("\0\x81" MINUS_ONE), "the data ends too soon"},
    {BYTES("\1\x81" MINUS_ONE "\1a"), "the data ends too soon"},
    {BYTES("\0\xc3\1\x80\x7f\xff\xff\xff\0"), "a compressed string has impossible lengths"},
    {BYTES("\0\xc3\0\0"), "a compressed string has impossible lengths"},
    {BYTES("\0\xc3\5\11\1ab\x80\1"), "a compressed string is damaged"},
    {BYTES("\0\xc3\5\10\1ab\x80\2"), "a compressed string is damaged"},
    {BYTES("\0\xc3\3\10\7ab"), "a compressed string is damaged"},

    {BYTES("\22\1\3\1a"), "a list has an unknown kind of node"},
    {BYTES("\12\16\16\0\0\0\12\0\0\0\1\0\1\1a\xff"), "a ziplist is damaged"},
    {BYTES("\12\16\16\0\0\0\13\0\0\0\1\0\0\1a\xff"), "a ziplist is damaged"},
    {BYTES("\24\14\14\0\0\0\3\0\x81" "a\2\7\1\xff"), "a listpack is damaged"},
    {BYTES("\24\14\14\0\0\0\2\0\x81" "a\3\7\1\xff"), "a listpack is damaged"},
    {BYTES("\24\14\15\0\0\0\2\0\x81" "a\2\7\1\xff"), "a listpack is damaged"},
    {BYTES("\20\12\12\0\0\0\1\0\x81" "a\2\xff"), "a listpack is damaged"},
    {BYTES("\11\7\1\1a\2\0b\xff"), "a zipmap is damaged"},
    {BYTES("\13\14\2\0\0\0\2\0\0\0\5\0\4\0"), "an intset is damaged"},
    {BYTES("\13\10\0\0\0\0\xff\xff\xff\xff"), "an intset is damaged"},

    {BYTES("\2\2\0017\xc0\7"), "a set has a member twice"},
    {BYTES("\3\2\1a\xfe\1a\xff"), "a sorted set has a member twice"},
    {BYTES("\3\1\1a\xfd"), "a score is not a number"},
    {BYTES("\5\1\1a" MINUS_ONE), "a score is not a number"},
    {BYTES("\21\17\17\0\0\0\2\0\x81" "a\2\x83nan\4\xff"), "a score is not a number"},
    {BYTES("\4\2\1a\1x\1a\1y"), "a hash has a field twice"},
    {BYTES("\26\1\x81\0\1\0\0\0\0\0\0\1a\1x"), "a field's deadline is out of range"},

    {BYTES("\23" NODE("\3", "\1") COUNTERS "\0"), "a stream's node is damaged"},
    {BYTES("\23" NODE("\2", "\0") COUNTERS "\0"), "a stream's entries are out of order"},
    {BYTES("\17\1\20" ID("\5") "\27\27\0\0\0\10\0\1\1\0\1\0\1\0\1\2\1\0\1\0\1\3\1\xff\1\5\0\0"),
     "a stream's entry has no fields"},
    {BYTES("\17" ENTRIES "\1\6\0\0"), "a stream has more entries than its length"},
    {BYTES("\17" ENTRIES "\2\5\0\0"), "a stream's counters are behind its entries"},
    {BYTES("\23" ENTRIES "\2\6\0\5\0\0\0\1\0"), "a stream's counters are behind its entries"},
    {BYTES("\23" ENTRIES COUNTERS "\2" GROUP "\0\0" GROUP "\0\0"),
     "a stream has a consumer group twice"},
    {BYTES("\23" ENTRIES COUNTERS "\1" GROUP "\2" PENDING("\5") PENDING("\5") "\0"),
     "a consumer group has a pending entry twice"},
    {BYTES("\23" ENTRIES COUNTERS "\1" GROUP "\1" PENDING("\5") "\0"),
     "a pending entry has no consumer"},
    {BYTES("\23" ENTRIES COUNTERS "\1" GROUP "\0\2\1c" WORD("\7") "\0\1c" WORD("\7") "\0"),
     "a consumer group has a consumer twice"},
    {BYTES("\23" ENTRIES COUNTERS "\1" GROUP "\1" PENDING("\5")
           "\2\1c" WORD("\7") "\1" ID("\5") "\1d" WORD("\7") "\1" ID("\5")),
     "a consumer has an entry that is not pending for it"},
    {BYTES("\23" ENTRIES COUNTERS "\1" GROUP "\0\1\1c" MINUS_ONE "\0"),
     "a consumer group has a negative time"},

    {BYTES("\7\x81\x45\xe2\x52\x38\xdf\x91\x2c\3"),
     "data of the module type 'ReJSON-RL', and modules are not supported"},
    {BYTES("\10\0"), "unknown type 8"},
    {BYTES("\32\0"), "unknown type 26"},
    {BYTES("\30\0"), "unknown type 24", true},
};

static const struct bytes empty[] = {
    BYTES("\1\0"), BYTES("\2\0"), BYTES("\4\0"), BYTES("\5\0"), BYTES("\22\0"), BYTES("\11\2\0\xff"),
    BYTES("\22\1\2\7\7\0\0\0\0\0\xff"), BYTES("\12\13\13\0\0\0\12\0\0\0\0\0\xff"),
};
// clang-format on
