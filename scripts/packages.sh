# shellcheck shell=bash
# What the scripts need from the system, by its names on Debian and Ubuntu.
# shellcheck disable=SC2034

BUILD_PACKAGES=(gcc libc6-dev pkg-config libgstreamer1.0-dev libgstreamer-plugins-base1.0-dev)
RUN_PACKAGES=(gstreamer1.0-tools gstreamer1.0-plugins-base gstreamer1.0-plugins-good gstreamer1.0-libav)
TEST_PACKAGES=(libgstrtspserver-1.0-dev gstreamer1.0-rtsp gstreamer1.0-plugins-bad gstreamer1.0-plugins-ugly ffmpeg libbcg729-dev tshark wireshark-common python3-gi gir1.2-gstreamer-1.0 shellcheck)
INSTALL_PACKAGES=(meson ninja-build dpkg-dev git)
PTP_PACKAGES=(linuxptp iproute2 util-linux gstreamer1.0-plugins-bad python3-gi gir1.2-gstreamer-1.0)

# Installs those of the named packages that are missing.
require_packages() {
    if ! command -v cargo >/dev/null; then
        echo "Rust is missing. Install it with rustup, and run this again." >&2
        exit 1
    fi
    if ! command -v apt-get >/dev/null; then
        echo "This needs the following, which Debian names: $*" >&2
        if ! pkg-config --exists 'gstreamer-rtp-1.0 >= 1.20'; then
            echo "Install your system's packages for them, and run this again." >&2
            exit 1
        fi
        return
    fi

    local package missing=() as_root=()
    for package in "$@"; do
        if [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) != installed* ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "Installing ${missing[*]}"
    # One unreachable source must not stop the others from serving.
    "${as_root[@]}" apt-get update -qq || true
    # On Ubuntu 22.04, GStreamer's headers install only if libunwind's are named too.
    if [[ " ${missing[*]} " == *" libgstreamer1.0-dev "* ]]; then
        missing+=(libunwind-dev)
    fi
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null
}
