#include "skerry/base/settings.h"

#include <pthread.h>

/* One lock serves all: text is read to open a file or a socket, never on a command's usual path. */
static pthread_mutex_t text_lock = PTHREAD_MUTEX_INITIALIZER;

void setting_text_append(const struct setting_text *text, struct buffer *out)
{
    pthread_mutex_lock(&text_lock);
    buffer_append(out, buffer_bytes(&text->guarded));
    pthread_mutex_unlock(&text_lock);
}

void setting_text_replace(struct setting_text *text, struct bytes value)
{
    pthread_mutex_lock(&text_lock);
    buffer_free(&text->guarded);
    buffer_append(&text->guarded, value);
    pthread_mutex_unlock(&text_lock);
}

const char *setting_text_copy(const struct setting_text *text, struct buffer *copy)
{
    copy->size = 0;
    setting_text_append(text, copy);
    return buffer_text(copy);
}
