# Shell functions shared by the scripts in this folder. Sourced, not run.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

say() { printf '==> %s\n' "$*" >&2; }
fail() { printf 'error: %s\n' "$*" >&2; exit 1; }

# Install system packages with apt, saying so first.
apt_install() {
  command -v apt-get >/dev/null || fail "please install: $*"
  local sudo=()
  [ "$(id -u)" -eq 0 ] || sudo=(sudo)
  say "installing with apt: $*"
  "${sudo[@]}" apt-get -qq update
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get -qq install -y --no-install-recommends "$@" >/dev/null
}

need_build_tools() {
  command -v cargo >/dev/null ||
    fail "cargo was not found; install Rust 1.91 or newer with rustup, then run this again"
  command -v cc >/dev/null || apt_install gcc libc6-dev
  command -v ngspice >/dev/null || apt_install ngspice
}

# Install Python packages into .tools/python or .tools/$environment (git-ignored), and put its programs on the PATH.
need_python() {
  local folder=$root/.tools/${environment:-python}
  python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
  [ -x "$folder/bin/pip" ] || python3 -m venv "$folder"
  say "installing with pip into $folder: $*"
  "$folder/bin/pip" install --quiet "$@"
  PATH=$folder/bin:$PATH
}
