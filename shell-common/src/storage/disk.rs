//! The file system under the data directory: whether it is there, has room, and lasts.

use std::fs;
use std::path::{Path, PathBuf};

#[cfg(unix)]
pub(super) fn is_full(path: &Path) -> bool {
    rustix::fs::statvfs(path).is_ok_and(|disk| {
        // Some file systems have no size, and report no room either.
        disk.f_blocks > 0
            && disk.f_bavail.saturating_mul(disk.f_frsize) < super::reserve::RESERVE_BYTES
    })
}

#[cfg(not(unix))]
pub(super) fn is_full(_: &Path) -> bool {
    false
}

/// What `path` is on, if that does not keep its files.
#[cfg(target_os = "linux")]
pub(super) fn volatile_kind(path: &Path) -> Option<&'static str> {
    const TMPFS: u32 = 0x0102_1994;
    const RAMFS: u32 = 0x8584_58f6;
    const OVERLAY: u32 = 0x794c_7630;
    // The field's type differs between machines.
    match i128::from(rustix::fs::statfs(path).ok()?.f_type) as u32 {
        TMPFS => Some("tmpfs, which a reboot empties"),
        RAMFS => Some("ramfs, which a reboot empties"),
        OVERLAY => Some("an overlay file system, which a reboot or a new container may reset"),
        _ => None,
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn volatile_kind(_: &Path) -> Option<&'static str> {
    None
}

/// Why the disk that `path` is meant to be on seems to be away. A node that started then would
/// begin a second store, and know nothing of a TX stop in the first.
pub(super) fn absence(path: &Path) -> Option<String> {
    let path = std::path::absolute(path).ok()?;
    if let Some(link) = path.ancestors().find(|it| it.is_symlink() && !it.exists()) {
        return Some(format!("the link {} leads nowhere; is its disk mounted?", link.display()));
    }
    let [planned, mounted] = ["/etc/fstab", "/proc/self/mounts"].map(fs::read_to_string);
    let path = path.ancestors().find_map(|it| it.canonicalize().ok())?;
    let point = unmounted(&path, &planned.ok()?, &mounted.ok()?)?;
    Some(format!("{} is not mounted; mount it, or take it out of /etc/fstab", point.display()))
}

fn unmounted(path: &Path, planned: &str, mounted: &str) -> Option<PathBuf> {
    let holds_path = |point: &PathBuf| point.parent().is_some() && path.starts_with(point);
    let point = mount_points(planned).filter(holds_path).max()?;
    (!mount_points(mounted).any(|mounted| mounted == point)).then_some(point)
}

fn mount_points(table: &str) -> impl Iterator<Item = PathBuf> {
    let rows = table.lines().filter(|line| !line.trim_start().starts_with('#'));
    rows.filter_map(|row| Some(row.split_whitespace().nth(1)?.replace("\\040", " ").into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_disk_that_should_hold_the_path_is_missed() {
        let planned = "/dev/a / ext4\n# /dev/b /srv ext4\n/swap none swap\n\
                       LABEL=x /mnt/my\\040stick/ ext4 nofail\n/dev/c /home ext4\n";
        let mounted = "/dev/c /home ext4 rw 0 0\n";
        let missed = |path| unmounted(Path::new(path), planned, mounted);
        assert_eq!(missed("/mnt/my stick/dapps"), Some("/mnt/my stick".into()));
        for path in ["/var/lib/dapps", "/srv/dapps", "/home/pi/dapps", "/mnt/my sticker"] {
            assert_eq!(missed(path), None, "{path}");
        }
    }
}
