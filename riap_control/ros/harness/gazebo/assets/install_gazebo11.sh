#!/bin/sh
# Install Gazebo 11 in a Debian 11 chroot, and build our plugin in it. Needs root, and resumes.
# Usage: install_gazebo11.sh DIRECTORY [MIRROR]
set -eu
root=${1:?}
here=$(dirname -- "$0")
export DEBIAN_FRONTEND=noninteractive LC_ALL=C PATH="$PATH:/usr/sbin:/sbin"
unset TMPDIR LD_LIBRARY_PATH

if [ ! -e "$root/.bootstrapped" ]; then
  if ! command -v debootstrap || [ ! -e /usr/share/keyrings/debian-archive-keyring.gpg ]; then
    apt-get update
    apt-get install -y debootstrap debian-archive-keyring
  fi
  mirror=${2:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)}
  rm -rf --one-file-system "$root"
  # In a mount namespace of its own, an interrupted debootstrap leaves nothing mounted.
  unshare --mount debootstrap --variant=minbase bullseye "$root" ${mirror:+"$mirror"}
  printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d" # packages start no services
  chmod +x "$root/usr/sbin/policy-rc.d"
  touch "$root/.bootstrapped"
fi

chroot "$root" dpkg --configure -a || true # what this leaves, --fix-broken mends
chroot "$root" apt-get install -y --fix-broken
chroot "$root" apt-get install -y --no-install-recommends \
  gazebo gazebo-plugin-base libgazebo-dev g++ iproute2 pkg-config
chroot "$root" apt-get clean

rm -f "$root/lock_step.cc"
chroot "$root" sh -c 'g++ -O1 -shared -fPIC -x c++ - -o /usr/lib/libriap_lock_step.so \
  $(pkg-config --cflags --libs gazebo)' <"$here/lock_step.cc"
# The copy says which source the plugin was built from.
install -m 644 "$here/lock_step.cc" "$root/lock_step.cc"
