#include "config.h"

const struct setting_topic *const setting_topics[] = {
    /* The folder and the log come first, because other hooks use them. */
    &process_topic,     &network_topic,   &access_topic,      &tls_topic,  &persistence_topic,
    &replication_topic, &scripting_topic, &memory_topic,      &data_topic, &monitoring_topic,
    &service_topic,     &idle_topic,      &unsupported_topic, NULL,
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

/* How many letters must be added, dropped or changed. Only the start of a long text counts. */
static size_t edit_distance(struct bytes text, const char *name)
{
    enum { LONGEST = 64 };
    size_t size = MIN(text.size, LONGEST), row[LONGEST + 1];
    for (size_t i = 0; i <= size; i++)
        row[i] = i;
    for (; *name; name++) {
        size_t diagonal = row[0]++;
        for (size_t i = 1; i <= size; i++) {
            size_t changed = diagonal + (ascii_lower(text.data[i - 1]) != *name);
            diagonal = row[i];
            row[i] = MIN(changed, MIN(row[i], row[i - 1]) + 1);
        }
    }
    return row[size];
}

const char *setting_nearest_name(struct bytes name)
{
    const char *nearest = "include";
    struct setting_cursor cursor = {0};
    for (const struct setting *setting; (setting = setting_next(&cursor));) {
        if (edit_distance(name, setting->name) < edit_distance(name, nearest))
            nearest = setting->name;
        if (setting->alias && edit_distance(name, setting->alias) < edit_distance(name, nearest))
            nearest = setting->alias;
    }
    return nearest;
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
    buffer_free(&config->start_folder);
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
