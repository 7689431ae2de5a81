# shellcheck shell=bash disable=SC2154  # `build` sets the folders and options.
# Turns a binary into a Debian package and a plain archive.

declare -A QEMU=([amd64]=qemu-x86_64 [arm64]=qemu-aarch64 [armhf]=qemu-arm)

assemble() {
    local arch=$1 binary=$2 tree=$scratch/$1 version
    local dapps=("$tree/usr/bin/dapps")
    if [[ $arch != "$host" ]]; then
        need "${QEMU[$arch]}:qemu-user"
        dapps=("${QEMU[$arch]}" "${dapps[@]}")
    fi
    install -D "$binary" "$tree/usr/bin/dapps"
    version=$("${dapps[@]}" --version) || fail "$binary is not a dapps for $arch"
    # Debian sorts ~ before the release that it leads to.
    version=${version#dapps } && version=${version/-/\~}

    put "$tree/etc/dapps/dapps.toml" <"$here/dapps.toml"
    put "$tree/lib/systemd/system/dapps.service" <"$here/dapps.service"
    add_help "$tree/usr/share" "${dapps[@]}"
    add_examples "$tree/usr/share/dapps/examples"
    add_manual "$tree/usr/share/doc/dapps" "$version"
    make_archive "$tree" "dapps-$version-linux-$arch"
    make_deb "$tree" "$version" "$arch"
}

put() {
    mkdir -p "${1%/*}"
    cat >"$1"
}

add_help() {
    local share=$1
    shift
    python3 "$here/man_page.py" "$@" | gzip -9n | put "$share/man/man1/dapps.1.gz"
    "$@" completions bash | put "$share/bash-completion/completions/dapps"
    "$@" completions zsh | put "$share/zsh/vendor-completions/_dapps"
    "$@" completions fish | put "$share/fish/vendor_completions.d/dapps.fish"
}

add_examples() {
    local file
    for file in examples/{README.md,requirements.txt,*.py,web/*.{js,css},*/index.html} \
        examples/{letters,file-transfer}/*.{js,css}; do
        put "$1/${file#examples/}" <"$file"
    done
    find_mqtt_js
    for file in dist/mqtt.min.js LICENSE.md; do
        put "$1/node_modules/mqtt/$file" <"$mqtt_js/$file"
    done
}

# Sets `mqtt_js` to a copy of the npm package that has the hash which the pages expect.
find_mqtt_js() {
    local version
    for mqtt_js in examples/node_modules/mqtt "$work/mqtt"; do
        is_expected_mqtt_js && return
    done
    need npm:npm
    version=$(sed -n 's/.*"mqtt": "\(.*\)".*/\1/p' examples/package.json)
    mkdir -p "$mqtt_js"
    (cd "$scratch" && npm pack --loglevel=error "mqtt@$version" >/dev/null)
    tar -xf "$scratch/mqtt-$version.tgz" --strip-components=1 -C "$mqtt_js"
    is_expected_mqtt_js || fail "mqtt.js $version does not have the hash in examples/web/slot.js"
}

is_expected_mqtt_js() {
    local file=$mqtt_js/dist/mqtt.min.js
    [[ -e $file ]] &&
        grep -qF "\"sha384-$(openssl dgst -sha384 -binary "$file" | base64 -w0)\"" examples/web/slot.js
}

add_manual() {
    local doc=$1 version=$2 file
    # The dictionary is part of the encoding's specification, which an operator may have to show.
    for file in README.md docs/*.* core/src/wire/compact/{dictionary-1.txt,tests/golden.rs}; do
        put "$doc/$file" <"$file"
    done
    ln -s ../../dapps/examples "$doc/examples"
    {
        echo "The source of dapps states no licence."
        echo "mqtt.js has its licence beside it, in examples/node_modules/mqtt."
        echo "The binary holds Rust's standard library (MIT OR Apache-2.0), a C library (musl, MIT; or"
        echo "glibc, /usr/share/common-licenses/LGPL-2.1) and the crates in crate-licences.gz."
    } | put "$doc/copyright"
    python3 "$here/licences.py" | gzip -9n | put "$doc/crate-licences.gz"
    printf 'dapps (%s) unstable; urgency=medium\n\n  * Built from source.\n\n -- %s  %s\n' \
        "$version" "$maintainer" "$(date -uR -d "@$SOURCE_DATE_EPOCH")" |
        gzip -9n | put "$doc/changelog.gz"
}

# The same files, laid out for /usr/local.
make_archive() {
    local tree=$1 name=$2 top=$scratch/$2 file
    cp -a "$tree/usr" "$top"
    mv "$top/share/zsh/vendor-completions" "$top/share/zsh/site-functions"
    for file in etc/dapps/dapps.toml lib/systemd/system/dapps.service; do
        sed 's|/usr/|/usr/local/|' "$tree/$file" | put "$top/$file"
    done
    tar -czf "$out/$name.tar.gz" --sort=name --owner=root:0 --group=root:0 \
        --mtime="@$SOURCE_DATE_EPOCH" -C "$scratch" "$name"
    echo "$out/$name.tar.gz"
}

make_deb() {
    local tree=$1 version=$2 arch=$3 control sums
    put "$tree/usr/share/lintian/overrides/dapps" <"$here/debian/lintian-overrides"
    control=$(<"$here/debian/control")
    control=${control/@VERSION@/$version}
    control=${control/@ARCH@/$arch}
    control=${control/@MAINTAINER@/"$maintainer"}
    control=${control/@SIZE@/$(du -sk --apparent-size "$tree" | cut -f1)}
    sums=$(cd "$tree" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum)

    put "$tree/DEBIAN/control" <<<"$control"
    put "$tree/DEBIAN/md5sums" <<<"$sums"
    put "$tree/DEBIAN/conffiles" <"$here/debian/conffiles"
    install "$here"/debian/{preinst,postinst,prerm,postrm} "$tree/DEBIAN"
    # An old dpkg cannot read zstd, which a new one may choose.
    local deb=$out/dapps_${version}_$arch.deb
    dpkg-deb --root-owner-group -Zgzip --build "$tree" "$deb" >/dev/null
    echo "$deb"
}
