/* Users from the config file and from an ACL file. */
#include <signal.h>
#include <sys/stat.h>

#include "support/instance.h"
#include "support/scratch.h"

#define OPEN_DEFAULT "\"user default on nopass sanitize-payload ~* &* +@all\""

static const char *write_file(const char *name, struct bytes contents)
{
    const char *path = scratch_path(scratch_folder(), name);
    file_write(path, contents);
    return path;
}

static void require_refusal(const char *cause, const char *arguments)
{
    struct process *process =
        PROCESS_RUN("'%s' %s --port 0 --unixsocket socket", instance_program(false), arguments);
    const char *output = process_output(process);
    cr_assert_eq(process->status, 1, "%s", output);
    cr_assert(strstr(output, cause) && !strstr(output, "sesame"), "%s", output);
}

Test(acl_file, a_config_file_declares_users)
{
    const char *path = write_file("redis.conf", BYTES("requirepass sesame\n"
                                                      "user ann on \">two words\" +get ~a\n"
                                                      "user bob on nopass (+set ~b)\n"));
    struct instance *server = instance_start_with((struct instance_options){.config_path = path},
                                                  "--user cy on nopass +ping");
    struct client *client = instance_connect(server);
    EXPECT(client, "+OK", "AUTH ann \"two words\"");
    EXPECT(client, "nil", "GET a");
    EXPECT(client, "+OK", "AUTH bob x");
    EXPECT(client, "+OK", "SET b v");
    EXPECT(client, "+OK", "AUTH sesame");
    EXPECT(client, "[\"ann\" \"bob\" \"cy\" \"default\"]", "ACL USERS");
    EXPECT(client, "[]", "CONFIG GET user");
    client_close(client);
    instance_stop(server);
}

Test(acl_file, a_bad_user_stops_start_up_without_showing_passwords)
{
    require_refusal("bad.conf:2: ", write_file("bad.conf", BYTES("\nuser u >sesame +nope\n")));
    require_refusal("Syntax error", "--user u on sesame");
    require_refusal("Duplicate user 'u'", "--user u >sesame --user u");
    require_refusal("not both", "--user u --aclfile users.acl");
    require_refusal("cannot read users.acl: No such file", "--aclfile users.acl");
}

Test(acl_file, saved_users_come_back_the_same)
{
    const char *path = write_file("users.acl", BYTES(""));
    cr_assert_eq(chmod(path, 0640), 0);
    struct instance *server = instance_start("--aclfile '%s'", path);
    struct client *client = instance_connect(server);
    EXPECT(client, "+OK", "ACL SETUSER u on >sesame \"~it's\" %%R~* &c +@all -keys (+select|1 ~k)");
    EXPECT(client, "+OK", "ACL SETUSER v ~k %%R~* %%W~*");
    EXPECT(client, "+OK", "ACL SETUSER # on >sesame");
    EXPECT(client, "+OK", "ACL SETUSER #w on ~# &#");
    EXPECT(client, "+OK", "ACL SAVE");
    struct buffer before = {0}, text = {0};
    response_format(client_call(client, "ACL LIST"), &before);
    client_close(client);

    struct stat status;
    cr_assert(stat(path, &status) == 0 && (status.st_mode & ALLPERMS) == 0640);
    cr_assert_null(strstr(file_read(path, &text), "sesame"));
    cr_assert_eq(process_stop(server->process, SIGTERM), 0);
    instance_restart(server);
    client = instance_connect(server);
    EXPECT(client, "+OK", "AUTH u sesame");
    EXPECT(client, buffer_text(&before), "ACL LIST");
    buffer_free(&before);
    buffer_free(&text);
    client_close(client);
    instance_stop(server);
}

Test(acl_file, loading_is_all_or_nothing_and_closes_only_removed_users)
{
    const char *path = write_file("users.acl", BYTES("user a on nopass +ping\nuser b on nopass\n"));
    struct instance *server = instance_start("--aclfile '%s' --requirepass sesame", path);
    struct client *admin = instance_connect(server);
    struct client *a = instance_connect(server), *b = instance_connect(server);
    EXPECT(admin, "+OK", "AUTH sesame");
    EXPECT(a, "+OK", "AUTH a x");
    EXPECT(b, "+OK", "AUTH b x");

    file_write(path, BYTES("user a off\nuser b +nope\nuser a\nperson c\n"));
    EXPECT(admin, "matches \"ERR *acl:2: *'+nope'*acl:3: Duplicate*acl:4: *no change*\"",
           "ACL LOAD");
    EXPECT(a, "+PONG", "PING");

    file_write(path, BYTES("user a on nopass +echo\n"));
    EXPECT(admin, "+OK", "ACL LOAD");
    EXPECT(a, "\"hi\"", "ECHO hi");
    EXPECT(a, "matches \"NOPERM *\"", "PING");
    EXPECT_NEXT(b, "closed");
    EXPECT(a, "+RESET", "RESET");
    EXPECT(a, "matches \"NOAUTH *\"", "PING");
    client_close(admin);
    client_close(a);
    client_close(b);
    instance_stop(server);
}

Test(acl_file, it_may_be_saved_in_any_usual_way)
{
    const struct bytes files[] = {
        BYTES("user u on\n"),
        BYTES("\xef\xbb\xbfuser u on\r\n\r\n"),
        BYTES("# staff\n\tUSER\tu  ON # for now"),
        BYTES("\xff\xfeu\0s\0e\0r\0 \0u\0 \0o\0n\0\r\0\n\0"),
    };
    const char *path = write_file("users.acl", BYTES(""));
    struct instance *server = instance_start("--aclfile '%s'", path);
    struct client *client = instance_connect(server);
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        file_write(path, files[i]);
        EXPECT(client, "+OK", "ACL LOAD");
        EXPECT(client, "[" OPEN_DEFAULT " \"user u on sanitize-payload resetchannels -@all\"]",
               "ACL LIST");
        EXPECT(client, ":1", "ACL DELUSER u");
    }
    file_write(path, BYTES("\nuser u on >p\xe4ss\n"));
    EXPECT(client, "+OK", "ACL LOAD");
    cr_assert(strstr(process_output(server->process), "users.acl:2 is not UTF-8"));
    client_close(client);
    instance_stop(server);
}
