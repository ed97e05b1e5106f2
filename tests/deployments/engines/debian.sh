#!/usr/bin/env bash
# Makes the archive ARCHIVE of a small Debian 12. It has this machine's package sources, and the authorities that this
# machine trusts, so that a build in it reaches the same mirrors.
set -euo pipefail

work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
apt-config dump | grep -E '^Acquire::(Check-|https?::Proxy)' >"$work/mirrors" || true
# Or each layer would keep the packages that it installed.
cat >"$work/no-caches" <<END
Dir::Cache { pkgcache ""; srcpkgcache ""; };
APT::Keep-Downloaded-Packages false;
END
mapfile -t sources < <(find /etc/apt -name sources.list -o -name debian.sources)
authorities=/usr/local/share/ca-certificates

mmdebstrap --quiet --variant=minbase --aptopt="$work/mirrors" \
  --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
  --customize-hook="copy-in $work/no-caches /etc/apt/apt.conf.d" \
  --customize-hook="copy-in $authorities ${authorities%/*}" \
  bookworm "$1" "${sources[@]}"
