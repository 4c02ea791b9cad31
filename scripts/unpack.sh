# Unpacks packages of a newer suite into .tools/. Sourced after common.sh, not run.
# They come from the mirror that apt already uses, through a private apt state, so the system's
# packages are never mixed with them.

tools=$root/.tools
mkdir -p "$tools/bin"

source /etc/os-release
case "$ID ${ID_LIKE:-}" in
  *ubuntu*) origin=Ubuntu suite=resolute parts="main universe" keyring=ubuntu-archive-keyring ;;
  *debian*) origin=Debian suite=trixie parts=main keyring=debian-archive-keyring ;;
  *) fail "this needs Debian or Ubuntu; elsewhere, put the five tools in $tools/bin yourself" ;;
esac

# unpack FOLDER "SUITE..." PACKAGE...: the packages and all they need, from the last suite first.
unpack() {
  local folder=$1 suites=$2 state mirror name
  shift 2
  state=$(mktemp -d)
  mirror=$(apt-get indextargets --format '$(REPO_URI)' "Origin: $origin" |
    awk '!/security/ && !seen++')
  [ -n "$mirror" ] || fail "apt knows no $origin mirror; run 'apt-get update' first"
  mkdir -p "$state"/{lists,archives}/partial
  touch "$state/status"
  for name in $suites; do
    echo "deb [signed-by=/usr/share/keyrings/$keyring.gpg] $mirror $name $parts"
  done >"$state/sources.list"
  local apt=(apt-get -qq -o Dir::State::lists="$state/lists" -o Dir::State::status="$state/status"
    -o Dir::Etc::sourcelist="$state/sources.list" -o Dir::Etc::sourceparts=-
    -o Dir::Cache="$state" -o Dir::Cache::archives="$state/archives"
    -o Debug::NoLocking=1 -o APT::Sandbox::User="$(id -un)")
  say "unpacking $* ($name) into $folder"
  "${apt[@]}" update
  "${apt[@]}" install -y -t "$name" --download-only --no-install-recommends "$@" >/dev/null
  rm -rf "$folder"
  mkdir -p "$folder"
  for package in "$state"/archives/*.deb; do dpkg -x "$package" "$folder"; done
  rm -rf "$state"
}

# wrap NAME FOLDER PROGRAM VARIABLE=VALUE: start an unpacked program through its own loader.
wrap() {
  local loader
  loader=$(find "$2" -type f -name 'ld-linux*.so.*' -print -quit)
  printf '#!/usr/bin/env bash\n%s=%q exec %q --library-path %q %q "$@"\n' "${4%%=*}" "${4#*=}" \
    "$loader" "$(dirname "$loader"):$(echo "$2"/usr/lib/*-linux-gnu)" "$3" >"$tools/bin/$1"
  chmod +x "$tools/bin/$1"
}

# Unpack xschem, and link its files into the current folder, the only place where it looks for them when it is not installed.
need_xschem() {
  local folder=$tools/xschem
  if [ ! -d "$folder/usr/share/xschem" ]; then
    unpack "$folder" "$suite" xschem
    wrap xschem "$folder" "$folder/usr/bin/xschem" "TCL_LIBRARY=$(echo "$folder"/usr/share/tcltk/tcl8.?)"
  fi
  ln -s "$folder"/usr/share/xschem/* "$folder/usr/bin/xschem" .
}

[ -n "$(apt-get indextargets "Origin: $origin")" ] || apt_install "${keyring/ubuntu-archive/ubuntu}"
