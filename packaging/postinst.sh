#!/bin/sh
set -e

if [ "$1" = configure ]; then
    if ! getent passwd skerry >/dev/null; then
        adduser --quiet --system --group --no-create-home --home /var/lib/skerry skerry
    fi
    # The server rewrites its settings, and they may hold passwords.
    if [ -z "${2-}" ]; then
        install -d -o skerry -g skerry -m 0750 /var/lib/skerry /etc/skerry
        chown skerry:skerry /etc/skerry/skerry.conf
        chmod 0640 /etc/skerry/skerry.conf
    fi
    # It is not started here: Redis may be using the same port.
    if [ -d /run/systemd/system ]; then
        systemctl daemon-reload
    fi
fi
