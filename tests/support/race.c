#include "support/race.h"

#include <pthread.h>

enum { ACTORS_MAX = 8 };

struct race {
    int rounds;
    /* Orders nothing. An actor that has done its rounds goes on until all have. */
    _Atomic size_t unfinished;
};

struct actor {
    struct race *race;
    action *act;
    struct client *client;
    bool is_finished;
    pthread_t thread;
};

static void finish(void *pointer)
{
    struct actor *actor = pointer;
    if (!actor->is_finished)
        actor->race->unfinished--;
    actor->is_finished = true;
}

static void *perform(void *pointer)
{
    struct actor *actor = pointer;
    pthread_cleanup_push(finish, actor); /* a failed check ends the thread */
    for (int round = 0; actor->race->unfinished > 0; round++) {
        actor->act(actor->client, round);
        if (round + 1 == actor->race->rounds)
            finish(actor);
    }
    pthread_cleanup_pop(true);
    return NULL;
}

void race(struct instance *server, int rounds, action *const actions[])
{
    struct race race = {.rounds = rounds};
    struct actor actors[ACTORS_MAX];
    size_t count = 0;
    for (; actions[count]; count++)
        actors[count] = (struct actor){&race, actions[count], instance_connect(server)};
    race.unfinished = count;
    for (size_t i = 0; i < count; i++)
        cr_assert_eq(pthread_create(&actors[i].thread, NULL, perform, &actors[i]), 0);
    for (size_t i = 0; i < count; i++) {
        pthread_join(actors[i].thread, NULL);
        client_close(actors[i].client);
    }
}
