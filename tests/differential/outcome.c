#include "differential/outcome.h"

#include "skerry/base/memory.h"

int outcome_order(const struct response *a, const struct response *b)
{
    if (a->type != b->type)
        return a->type < b->type ? -1 : 1;
    if (a->count != b->count)
        return a->count < b->count ? -1 : 1;
    int order = bytes_compare(a->text, b->text);
    for (size_t i = 0; order == 0 && i < a->count; i++)
        order = outcome_order(&a->elements[i], &b->elements[i]);
    return order;
}

bool outcome_agrees(const struct outcome *outcome)
{
    return outcome_order(outcome->reference, outcome->subject) == 0;
}

static void set_aside(struct response *response)
{
    static const char mark[] = "?";
    response_free(response);
    response->type = RESPONSE_STATUS;
    response->text = bytes_of(memcpy(memory_alloc(sizeof mark), mark, sizeof mark));
}

void outcome_set_aside(struct outcome *outcome)
{
    set_aside(outcome->reference);
    set_aside(outcome->subject);
}

static struct outcome part_of(const struct outcome *outcome, size_t in_reference, size_t in_subject)
{
    struct outcome part = *outcome;
    part.reference = &outcome->reference->elements[in_reference];
    part.subject = &outcome->subject->elements[in_subject];
    return part;
}

static size_t shared_count(const struct outcome *outcome)
{
    return MIN(outcome->reference->count, outcome->subject->count);
}

void outcome_at(const struct outcome *outcome, size_t index, excuse *apply)
{
    if (index >= shared_count(outcome))
        return;
    struct outcome part = part_of(outcome, index, index);
    apply(&part);
}

void outcome_each(const struct outcome *outcome, excuse *apply)
{
    for (size_t i = 0; i < shared_count(outcome); i++)
        outcome_at(outcome, i, apply);
}

void outcome_fields(const struct outcome *outcome, const char *name, excuse *apply)
{
    const struct response *reference = outcome->reference, *subject = outcome->subject;
    bool is_map = reference->count > 0 && reference->elements[0].type == RESPONSE_BULK;
    for (size_t i = 0; !is_map && i < shared_count(outcome); i++) {
        struct outcome part = part_of(outcome, i, i);
        outcome_fields(&part, name, apply);
    }
    for (size_t i = 0; is_map && i + 1 < reference->count; i += 2) {
        for (size_t j = 0; j + 1 < subject->count; j += 2) {
            if (outcome_order(&reference->elements[i], &subject->elements[j]) != 0)
                continue;
            struct outcome value = part_of(outcome, i + 1, j + 1);
            if (bytes_equal(reference->elements[i].text, bytes_of(name)))
                apply(&value);
            else
                outcome_fields(&value, name, apply);
        }
    }
}

void outcome_remove(struct response *aggregate, size_t index, size_t count)
{
    struct response *elements = aggregate->elements;
    for (size_t i = index; i < index + count; i++)
        response_free(&elements[i]);
    size_t old_size = aggregate->count * sizeof *elements;
    aggregate->count -= count;
    memmove(&elements[index], &elements[index + count],
            (aggregate->count - index) * sizeof *elements);
    aggregate->elements = memory_resize(elements, old_size, aggregate->count * sizeof *elements);
}

void outcome_move_elements(struct response *from, struct response *to)
{
    size_t size = sizeof *to->elements;
    to->elements = memory_resize(to->elements, to->count * size, (to->count + from->count) * size);
    for (size_t i = 0; i < from->count; i++) {
        to->elements[to->count++] = from->elements[i];
        from->elements[i] = (struct response){0};
    }
}
