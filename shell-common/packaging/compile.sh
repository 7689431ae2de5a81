# shellcheck shell=bash disable=SC2154  # `build` sets the folders and options.
# Makes a static `dapps` for one of Debian's architectures.

declare -A RUST_TARGET=(
    [amd64]=x86_64-unknown-linux-gnu
    [arm64]=aarch64-unknown-linux-gnu
    [armhf]=armv7-unknown-linux-gnueabihf
)
declare -A GNU_TARGET=([amd64]=x86_64-linux-gnu [arm64]=aarch64-linux-gnu [armhf]=arm-linux-gnueabihf)

# Sets `binary`.
compile() {
    local arch=$1 cc=${GNU_TARGET[$1]}-gcc target=${RUST_TARGET[$1]} rustc=rustc linker
    # Panic messages hold paths, and the builder's home is nobody's business.
    local flags=(-Ctarget-feature=+crt-static "--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=cargo")
    # A Pi 5's 64-bit kernel has 16 KiB pages, and a 32-bit linker may assume 4 KiB.
    local link=(-Clink-arg=-zmax-page-size=65536)

    need cc:build-essential
    if [[ $arch != "$host" ]]; then
        need "$cc:gcc-${GNU_TARGET[$arch]//_/-}" "/usr/${GNU_TARGET[$arch]}/lib/libc.a:libc6-dev-$arch-cross"
    fi
    if ! $debian_only && rustup_has "${target/gnu/musl}"; then
        target=${target/gnu/musl} linker=rust-lld
    else
        need /usr/share/doc/rustc-web:rustc-web
        rustc=/usr/bin/rustc linker=$cc
        if [[ $arch != "$host" ]]; then
            fetch_debian_std "$arch"
            flags+=("--sysroot=$work/std-$arch/usr")
        fi
        "$cc" -Os -c "$here/lookups.c" -o "$work/lookups-$arch.o"
        link+=("-Clink-arg=$work/lookups-$arch.o")
    fi

    echo "== compiling for $arch: $target, with $("$rustc" --version)"
    # Fortified C calls functions that musl lacks.
    env RUSTC="$rustc" "CC_$target=$cc" "CFLAGS_$target=-U_FORTIFY_SOURCE" \
        CARGO_ENCODED_RUSTFLAGS="$(IFS=$'\x1f' && echo "${flags[*]}")" \
        cargo rustc --locked --release --package dapps-smol --bin dapps \
        --target "$target" --target-dir "$target_dir" -- "-Clinker=$linker" "${link[@]}"
    # shellcheck disable=SC2034
    binary=$target_dir/$target/release/dapps
}

rustup_has() {
    has rustup || return 1
    grep -qx "$1" <(rustup target list --installed) || rustup target add "$1" || {
        echo "== rustup cannot supply $1, so Debian's compiler is used"
        return 1
    }
}

# Package lists of its own spare the system a foreign architecture.
fetch_debian_std() {
    local arch=$1 std=$work/std-$1 version
    version=$(dpkg-query --show --showformat='${Version}' rustc-web)
    [[ -e $std/version-$version ]] && return
    echo "== fetching Debian's Rust library $version for $arch"
    rm -rf "$std"
    mkdir -p "$std/lists/partial"
    local apt=(apt-get -qq -o "APT::Architecture=$arch" -o "APT::Architectures=$arch"
        -o "Dir::State::Lists=$std/lists" -o Dir::State::Status=/dev/null -o "Dir::Cache=$std/lists")
    # A source that lacks this architecture fails the update, and does not matter.
    "${apt[@]}" update || true
    (cd "$std" && "${apt[@]}" download "libstd-rust-web-dev=$version") ||
        fail "libstd-rust-web-dev $version is not to be had for $arch; upgrade rustc-web"
    dpkg-deb --extract "$std"/*.deb "$std"
    rm -r "$std/lists" "$std"/*.deb
    touch "$std/version-$version"
}
