# What the scripts beside .ci/run share. They source it.

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
caches=${XDG_CACHE_HOME:-$HOME/.cache}

fail() {
    echo "error: $*" >&2
    exit 2
}

# Prints the comment at the top of the calling script.
usage() {
    sed -n '2,/^[^#]/s/^# \?//p' "$0" >&2
    exit 2
}

# Installs those of the named Debian packages that are missing.
need_packages() {
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
    command -v dpkg-query >/dev/null || fail "this is not Debian, so these cannot be installed: $*"
    for package; do
        [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} != 0 ] || return 0
    [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
    "${apt[@]}" update >&2
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >&2
}

# Debian's Rust comes with the source of std, so it can build for targets that rustup cannot fetch.
debian_rust=(rustc-web rust-web-src cargo-web)
debian_cargo=(env RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 /usr/bin/cargo)

# Leaves Debian's lavapipe as the only Vulkan driver, and llvmpipe for GL.
use_software_drivers() {
    need_packages mesa-vulkan-drivers vulkan-validationlayers libvulkan1 libegl1 libgl1-mesa-dri
    unset WGPU_BACKEND WGPU_ADAPTER_NAME
    VK_ICD_FILENAMES=$(dpkg -L mesa-vulkan-drivers | grep -E '/lvp_icd.*\.json$')
    export VK_ICD_FILENAMES XDG_RUNTIME_DIR="${XDG_RUNTIME_DIR:-${TMPDIR:-/tmp}}"
}
