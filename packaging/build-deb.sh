#!/usr/bin/env bash
# Usage: build-deb.sh BUILD_FOLDER
# Packs a finished Meson build, configured with --prefix /usr, into a .deb in that folder.
set -euo pipefail
umask 022

build=$(realpath "$1")
here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
root=$build/debian/skerry
rm -rf "$build/debian"

meson install -C "$build" --no-rebuild --quiet --destdir "$root"
install -D -m 0644 -t "$root/lib/systemd/system" "$here"/skerry.{service,socket}
install -D -m 0644 -t "$root/etc/skerry" "$here/skerry.conf"
install -D -m 0644 -t "$root/usr/share/doc/skerry" "$here/../README.md"
install -D -m 0644 -t "$root/usr/share/doc/skerry/docs" "$here"/../docs/*
install -D -m 0755 "$here/postinst.sh" "$root/DEBIAN/postinst"
install -D -m 0755 "$here/prerm.sh" "$root/DEBIAN/prerm"
gzip -9n "$root/usr/share/man/man1/skerry-server.1"
echo /etc/skerry/skerry.conf >"$root/DEBIAN/conffiles"

# The symbols stay, so that a crash's backtrace can be read.
strip --strip-debug "$root/usr/bin/skerry-server"

touch "$build/debian/control"
libraries=$(cd "$build" && dpkg-shlibdeps -O "$root/usr/bin/skerry-server" | sed 's/^shlibs:Depends=//')
version=$("$root/usr/bin/skerry-server" --version | cut -d ' ' -f 2)
cat >"$root/DEBIAN/control" <<END
Package: skerry
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: Skerry maintainers
Installed-Size: $(du -sk "$root" | cut -f 1)
Depends: adduser, $libraries
Suggests: redis-tools
Section: database
Priority: optional
Description: Redis-compatible server that uses every core
 It behaves to every client like one Redis thread, and reads and writes
 Redis's files.
END
dpkg-deb --root-owner-group --build "$root" "$build"
