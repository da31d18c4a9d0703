#!/bin/sh
set -e

# The data in /var/lib/skerry stays, also after a purge.
if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
    systemctl disable --now skerry.socket skerry.service
fi
