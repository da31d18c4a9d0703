/* Command-line flags. Each takes a number, or a list of them with commas between. */
#pragma once

#include "rig.h"

enum { FLAG_MAX_ITEMS = 16 };

struct flag_list {
    unsigned items[FLAG_MAX_ITEMS];
    size_t count;
};

struct flag {
    const char *name;
    const char *default_text; /* NULL if it must be given; empty for an empty list */
    unsigned least, most;
    const char *help;
    unsigned *number;       /* where it goes, */
    struct flag_list *list; /* or else here */
    bool names_workloads;   /* the list has their names, and stores their indexes */
};

/* What is run. */
struct load {
    struct flag_list workloads;
    struct rig_shape shape; /* but for its threads */
};

/* Reads the flags for the load, and those in `own_flags`, which ends with an empty row. It ends the
 * program after --help, and with a message after a bad flag. */
void flags_read(char **arguments, const char *purpose, const struct flag *own_flags,
                struct load *load);

/* Ends the program with a message about that flag. */
_Noreturn void flags_refuse(const char *name, const char *problem);
