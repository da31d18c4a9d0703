/* Reads settings from a config file and from the command line. On failure, both functions append
 * one line to `error` that says where and why. */
#pragma once

#include "config.h"

/* `source` names the text in errors. */
MUST_CHECK bool config_load_text(struct config *config, struct bytes text, const char *source,
                                 struct buffer *error);

MUST_CHECK bool config_load_file(struct config *config, const char *path, struct buffer *error);

/* The arguments are `[file] [--name value ...]...`, and a first or last `-` for standard input.
 * Later sources win: the file, then standard input, then the flags. `path` gets the file's
 * absolute path, if there is a file. */
MUST_CHECK bool config_load_arguments(struct config *config, const char *const *arguments,
                                      size_t count, struct buffer *path, struct buffer *error);
