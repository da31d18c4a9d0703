/* The `save` setting: pairs of seconds and changes. */

#include "internal.h"
#include "skerry/base/number.h"
#include "skerry/base/words.h"
#include "skerry/engine/engine.h"

/* Keeps any rule's time in microseconds within 64 bits. */
#define MAX_RULE_SECONDS ((int64_t)1 << 40)

struct save_rule {
    int64_t seconds, changes;
};

enum rule_result { RULE_FOUND, RULE_END, RULE_INVALID };

static enum rule_result next_rule(struct bytes *rules, struct save_rule *rule)
{
    struct buffer word = {0};
    enum rule_result result = RULE_END;
    if (words_next(rules, &word) != WORD_END) {
        bool is_valid = number_parse_integer(buffer_bytes(&word), &rule->seconds) &&
                        words_next(rules, &word) == WORD_FOUND &&
                        number_parse_integer(buffer_bytes(&word), &rule->changes) &&
                        rule->seconds >= 1 && rule->seconds <= MAX_RULE_SECONDS &&
                        rule->changes >= 0;
        result = is_valid ? RULE_FOUND : RULE_INVALID;
    }
    buffer_free(&word);
    return result;
}

bool persistence_are_save_rules(struct bytes rules)
{
    struct save_rule rule;
    enum rule_result result;
    while ((result = next_rule(&rules, &rule)) == RULE_FOUND)
        continue;
    return result == RULE_END;
}

bool has_save_rules(const struct settings *settings)
{
    struct buffer copy = {0};
    struct bytes rules = bytes_of(setting_text_copy(&settings->save_rules, &copy));
    struct save_rule rule;
    bool has_rules = next_rule(&rules, &rule) == RULE_FOUND;
    buffer_free(&copy);
    return has_rules;
}

/* Nothing announces a change, so a rule whose time has come is looked at every second. */
int64_t save_rules_next_us(const struct persistence *persistence, int64_t now_us)
{
    uint64_t changes = engine_count_changes(persistence->engine) - persistence->changes_at_save;
    struct buffer copy = {0};
    struct bytes rules = bytes_of(setting_text_copy(&persistence->settings->save_rules, &copy));
    int64_t due_us = NO_TIMEOUT;
    for (struct save_rule rule; next_rule(&rules, &rule) == RULE_FOUND;) {
        int64_t rule_us = persistence->last_save_us + rule.seconds * SECOND_US;
        if (rule_us <= now_us && changes < (uint64_t)rule.changes)
            rule_us = now_us + SECOND_US;
        due_us = MIN(due_us, rule_us);
        /* Writes are refused until a save succeeds, so no rule could come true. */
        if (persistence->tasks[TASK_SAVE].consecutive_failures > 0)
            due_us = now_us;
    }
    buffer_free(&copy);
    return due_us;
}
