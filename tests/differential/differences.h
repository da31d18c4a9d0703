/* Every known difference between Skerry and Redis, in one list. Skerry behaves as Redis 7.4 does,
 * so most rows are differences between 7.0 and 7.4, and are off against 7.4. */
#pragma once

#include "differential/outcome.h"

enum { TARGET_REDIS_VERSION = 704 };

enum against { AGAINST_7_0, AGAINST_7_4, AGAINST_BOTH };

struct difference {
    const char *what;
    const char *example; /* commands that show it, with `;` between them */

    /* A row holds for these commands, where those of the next three that are set match. */
    const char *names;
    const char *pattern; /* an extended regular expression for the command, in any letter case */
    const char *redis;   /* the replies, in the notation of transcripts */
    const char *skerry;

    /* It does one of these things. By default it sets both replies aside. */
    excuse *excuse;             /* sets a part aside */
    const char *before, *after; /* sent to both servers to keep them alike, as in latitude.h */
    bool is_withheld;           /* the command is sent to neither */

    bool parts_ways; /* the two now hold different data, so the comparison ends */
    enum against against;
};

/* Ends with a row of zeros. */
extern const struct difference differences[];

/* The rows in force. */
struct allowance {
    int redis_version;                /* 700 is 7.0 */
    const struct difference *ignored; /* if set, this row is not */
};

bool differences_allow(struct allowance allowance, const struct difference *row);

/* Returns the first row that changes what is sent for this command, or NULL. */
const struct difference *differences_in_sending(struct allowance allowance, const char *command);

/* Sets aside what the rows explain. Returns whether the two servers have parted ways. */
bool differences_excuse(struct allowance allowance, struct outcome *outcome);
