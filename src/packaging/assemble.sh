#!/usr/bin/env bash
# Makes the tarball, the .deb, the symbols and the NuGet packages in OUT, from the portable build in BUILD.
# './build.sh package' runs it.
# usage: src/packaging/assemble.sh BUILD OUT
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=$(cd "$here/../.." && pwd)
build=$(realpath "${1:?usage: src/packaging/assemble.sh BUILD OUT}")
out=$(realpath -m "${2:?usage: src/packaging/assemble.sh BUILD OUT}")
version=$(dotnet msbuild "$root/src/Angelfish.Cli" -getProperty:Version)
umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# One tree serves both: the tarball unpacks into /usr/local what the .deb puts in /usr.
package=$work/debian/angelfish
tree=$package/usr
completion=$root/src/Angelfish.Cli/Completion
install -D "$build/angelfish" "$tree/bin/angelfish"
install -D -m 0644 "$here/angelfish.service" "$tree/lib/systemd/system/angelfish.service"
install -D -m 0644 "$here/sysusers.conf" "$tree/lib/sysusers.d/angelfish.conf"
install -D -m 0644 -t "$tree/share/angelfish/monitoring" "$root"/docs/monitoring/*
install -D -m 0644 "$completion/angelfish.bash" "$tree/share/bash-completion/completions/angelfish"
install -D -m 0644 "$completion/angelfish.fish" "$tree/share/fish/vendor_completions.d/angelfish.fish"
install -D -m 0644 "$completion/angelfish.zsh" "$tree/share/zsh/site-functions/_angelfish"

# The manual goes with its plots and data, and with the README beside its pages. A link into the source keeps only its text.
manual=$tree/share/doc/angelfish
install -D -m 0644 -t "$manual" "$root/README.md"
(cd "$root/docs" && find . -path ./examples -prune -o -type f -exec install -D -m 0644 {} "$manual/{}" \;)
sed -i 's|](docs/|](|g' "$manual/README.md"
sed -i -E -z 's|]\(\.\./README\.md|](README.md|g; s,\[([^][]*)]\((\.\./|examples/)[^)]*\),\1,g' "$manual"/*.md
"$here/licences.sh" "$build" > "$manual/copyright"

# Directories are left out, so that unpacking does not change the owner or mode of those in /usr/local.
mkdir "$work/out"
sed -i '/^Documentation=/s|/usr/|/usr/local/|' "$tree/lib/systemd/system/angelfish.service"
(cd "$tree" && find . -type f -printf '%P\n' | sort) |
    tar --create --gzip --directory "$tree" --owner 0 --group 0 --transform "s|^|angelfish-$version/|" \
        --file "$work/out/angelfish-$version-linux-x86-64-v3.tar.gz" --files-from -

# Debuggers and perf find symbols by the build id. The name stays clear of angelfish-*.tar.gz, by which scripts find the binary.
id=$(readelf --notes "$build/angelfish" | sed -n 's/^ *Build ID: //p')
[ -n "$id" ] || { echo "error: $build/angelfish has no build id, by which its symbols could be found" >&2 && exit 1; }
tar --create --gzip --directory "$build" --owner 0 --group 0 --mode 0644 \
    --transform "s|.*|.build-id/${id:0:2}/${id:2}.debug|" --file "$work/out/angelfish-$version-symbols.tgz" angelfish.dbg

# The .deb's unit names the manual under /usr again.
install -m 0644 "$here/angelfish.service" "$tree/lib/systemd/system/angelfish.service"

# Debian's zsh looks in site-functions only under /usr/local.
mv "$tree/share/zsh/site-functions" "$tree/share/zsh/vendor-completions"

# dpkg-shlibdeps runs only beside a debian/control.
mkdir "$package/DEBIAN"
touch "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$tree/bin/angelfish" | sed -n 's/^shlibs:Depends=//p')
cat > "$package/DEBIAN/control" << CONTROL
Package: angelfish
Version: ${version/-/\~}
Architecture: amd64
Maintainer: Angelfish maintainers
Installed-Size: $(du -sk "$tree" | cut -f 1)
Depends: $libraries, systemd | systemd-standalone-sysusers
Recommends: libssl3
Section: net
Priority: optional
Description: Byzantine fault-tolerant ordering node
 Validators take opaque transactions from clients and all output them in one
 order. This build needs an x86-64-v3 processor (AVX2).
CONTROL
for script in postinst prerm postrm; do install "$here/debian/$script.sh" "$package/DEBIAN/$script"; done
(cd "$package" && find usr -type f -exec md5sum {} + > DEBIAN/md5sums)
dpkg-deb --root-owner-group -Zgzip --build "$package" "$work/out" > /dev/null

for library in Angelfish.Client Angelfish.Client.Verification; do
    dotnet pack "$root/src/$library" --configuration Release --output "$work/out" --verbosity quiet \
        --disable-build-servers "-p:ArtifactsPath=$build/dotnet" "-p:NativeDirectory=$build/native/" >&2
    [ -f "$work/out/$library.$version.nupkg" ] ||
        { echo "error: dotnet pack made no package; set IsPackable in $library.csproj" >&2 && exit 1; }
done

(cd "$work/out" && sha256sum -- * > ../SHA256SUMS && mv ../SHA256SUMS .)
mkdir -p "$out"
rm -f "$out"/angelfish-*.tar.gz "$out"/angelfish-*-symbols.tgz "$out"/angelfish_*.deb "$out"/Angelfish.Client.*nupkg
mv "$work"/out/* "$out"
printf '%s\n' "$out"/*
