#!/usr/bin/env bash
# Installs or upgrades inline-tester as a systemd service. It never overwrites a station file, a recipe or a store.
set -euo pipefail

usage() {
    cat <<'END'
usage: install.sh [--prefix DIR] [--extras LIST] [--program TESTER] [WHEEL]

  WHEEL             what pip is to install; by default the checkout that holds this script
  --prefix DIR      a trial: put everything under DIR, and leave users, udev and systemd alone
  --extras LIST     such as dashboard,basler,parquet
  --program TESTER  install no package: the service runs this `tester`
END
}

fail() {
    echo "install.sh: $1" >&2
    exit 2
}

here=$(cd "$(dirname "$0")" && pwd)
prefix="" extras="" program="" package=$(dirname "$here")
while [ $# -gt 0 ]; do
    case $1 in
        -h | --help) usage; exit 0 ;;
        --prefix | --extras | --program) [ -n "${2:-}" ] || fail "$1 needs a value"; declare "${1#--}=$2"; shift 2 ;;
        -*) fail "no option $1; see --help" ;;
        *) package=$1; shift ;;
    esac
done
[ -n "$prefix" ] || [ "$(id -u)" = 0 ] || fail "run it as root, or try it with --prefix DIR"
[ -n "$program" ] || [ -e "$package" ] || fail "$package: no such file"
[ -z "$prefix" ] || prefix=$(realpath -m "$prefix")
[ -z "$program" ] || program=$(realpath -s "$program")
[[ $prefix$program =~ ^[A-Za-z0-9_./+-]*$ ]] || fail "a unit file cannot hold spaces or signs in its paths"

config=$prefix/etc/inline-tester
store=$prefix/var/lib/inline-tester
unit=$prefix/etc/systemd/system/inline-tester.service
rules=$prefix/etc/udev/rules.d/70-inline-tester.rules

if [ -z "$program" ]; then
    venv=$prefix/opt/inline-tester
    program=$venv/bin/tester
    "${PYTHON:-python3}" -m venv "$venv"
    # pip would take a new build with the old version number for the one that it has.
    [ ! -e "$program" ] || "$venv/bin/pip" install -q --force-reinstall --no-deps "$(realpath "$package")"
    "$venv/bin/pip" install -q "$(realpath "$package")${extras:+[$extras]}"
fi

mkdir -p "$config/recipes" "$store" "$(dirname "$unit")" "$(dirname "$rules")"
[ -e "$config/station.toml" ] || sed "s|/var/lib/inline-tester|$store|" "$here/station.toml" >"$config/station.toml"
[ -e "$rules" ] || cp "$here/udev/70-inline-tester.rules" "$rules"
for recipe in "$here"/recipes/*.toml; do
    [ -e "$config/recipes/${recipe##*/}" ] || cp "$recipe" "$config/recipes"
done
sed "s|^ExecStart=.*|ExecStart=$program serve $config/station.toml|" "$here/systemd/inline-tester.service" >"$unit"

if [ -z "$prefix" ]; then
    id inline-tester >/dev/null 2>&1 ||
        useradd --system --user-group --groups dialout --home-dir "$store" --shell /usr/sbin/nologin inline-tester
    chown inline-tester: "$store"
    ln -sf "$program" /usr/local/bin/tester
    udevadm control --reload
    systemctl daemon-reload
fi

cat <<END
Installed $("$program" --version). Next:
  1. Put your instruments' addresses in $config/station.toml.
  2. $program check $config/station.toml
  3. systemctl enable --now inline-tester    (after an upgrade: systemctl restart inline-tester)
END
