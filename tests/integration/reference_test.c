/* The pages of docs/ that are generated must agree with the tables. */
#include "support/check.h"
#include "support/process.h"
#include "support/scratch.h"

static void require_fresh(const char *page, const char *path)
{
    struct process *generator =
        PROCESS_RUN("'%s/tests/generate-reference' %s", SKERRY_BUILD_ROOT, page);
    cr_assert_eq(generator->status, 0, "%s", process_output(generator));
    struct buffer kept = {0};
    REQUIRE(strcmp(file_read(path, &kept), process_output(generator)) == 0,
            "%s is stale: run ./dev docs", path);
    buffer_free(&kept);
}

Test(reference, the_page_of_commands_is_fresh)
{
    require_fresh("commands", SKERRY_SOURCE_ROOT "/docs/commands.md");
}

Test(reference, the_page_of_settings_is_fresh)
{
    require_fresh("configuration", SKERRY_SOURCE_ROOT "/docs/configuration.md");
}
