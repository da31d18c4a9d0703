/* Users and their permissions, in Redis's ACL language. It is the engine's guard.
 *
 * Functions that return false append the reason to `error`, which never holds a password. */
#pragma once

#include "skerry/engine/engine.h"

struct acl;

struct acl *acl_create(const struct settings *settings);

/* Every session must be closed. */
void acl_destroy(struct acl *acl);

/* `acl` may be NULL for a table that will only be read. */
void acl_register(struct command_table *table, struct acl *acl);

/* Makes the users from requirepass, the `user` declarations and aclfile, and begins to guard the
 * engine. No session may have opened yet. */
MUST_CHECK bool acl_start(struct acl *acl, struct engine *engine, struct buffer *error);

/* Checks what follows `user` in a config file: a name and rules, as words_next reads them. */
MUST_CHECK bool acl_check_declaration(const struct command_table *commands, struct bytes words,
                                      struct buffer *error);

/* Appends a `user` line of a config file for each user. */
void acl_write_declarations(struct acl *acl, struct buffer *out);

/* Makes requirepass the default user's only password. Needs every shard. */
void acl_apply_required_password(struct acl *acl);

struct acl_statistics {
    uint64_t denied_logins;
    uint64_t denied_commands;
    uint64_t denied_keys;
    uint64_t denied_channels;
};

/* For any thread. */
struct acl_statistics acl_read_statistics(struct acl *acl);
void acl_reset_statistics(struct acl *acl);
