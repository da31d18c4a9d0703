#include "config.h"

const struct setting_topic *const setting_topics[] = {
    /* The folder and the log come first, because other hooks use them. */
    &process_topic,   &network_topic, &access_topic, &persistence_topic, &replication_topic,
    &scripting_topic, &memory_topic,  &data_topic,   &monitoring_topic,  NULL,
};

const struct setting *setting_next(struct setting_cursor *cursor)
{
    for (; setting_topics[cursor->topic]; cursor->topic++, cursor->row = 0) {
        const struct setting *setting = &setting_topics[cursor->topic]->settings[cursor->row];
        if (setting->name) {
            cursor->row++;
            return setting;
        }
    }
    return NULL;
}

const struct setting *setting_find(struct bytes name)
{
    struct setting_cursor cursor = {0};
    for (const struct setting *setting; (setting = setting_next(&cursor));)
        if (bytes_is(name, setting->name) || (setting->alias && bytes_is(name, setting->alias)))
            return setting;
    return NULL;
}

void setting_describe_values(const struct setting *setting, struct buffer *out)
{
    if (setting->syntax)
        buffer_append(out, bytes_of(setting->syntax));
    else
        setting->type->describe(setting, out);
}

static void *field_of(struct config *config, const struct setting *setting)
{
    return (char *)config + setting->offset;
}

void config_init(struct config *config)
{
    *config = (struct config){0};
    struct setting_cursor cursor = {0};
    for (const struct setting *setting; (setting = setting_next(&cursor));) {
        struct buffer error = {0};
        if (setting->find_default)
            *(setting_number *)field_of(config, setting) = setting->find_default();
        else
            INVARIANT(config_store(config, setting, bytes_of(setting->default_text), &error));
    }
}

void config_free(struct config *config)
{
    struct setting_cursor cursor = {0};
    for (const struct setting *setting; (setting = setting_next(&cursor));)
        if (setting->type->release)
            setting->type->release(field_of(config, setting));
}

bool config_store(struct config *config, const struct setting *setting, struct bytes text,
                  struct buffer *error)
{
    return setting->type->parse(setting, field_of(config, setting), text, error);
}

void config_format(const struct config *config, const struct setting *setting, struct buffer *out)
{
    setting->type->format(setting, (const char *)config + setting->offset, out);
}
