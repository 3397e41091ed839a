//! How much memory this machine, container or job allows.

use std::path::Path;

use super::proc::proc_bytes;
use crate::{Error, Result};

pub(crate) fn memory() -> Option<usize> {
    proc_bytes("/proc/meminfo", "MemTotal")
}

/// The machine's memory, or less if a container or a Slurm job has a limit.
pub(crate) fn allowed_memory() -> Option<usize> {
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let mebibytes = |name| {
        std::env::var(name)
            .ok()?
            .parse::<usize>()
            .ok()
            .filter(|&size| size > 0)
            .map(|size| size << 20)
    };
    let of_job = mebibytes("SLURM_MEM_PER_NODE").or(mebibytes("SLURM_MEM_PER_CPU").map(|each| {
        each * std::env::var("SLURM_CPUS_ON_NODE")
            .ok()
            .and_then(|count| count.parse().ok())
            .unwrap_or(1)
    }));
    [memory(), group_limit(&groups, Path::new("/sys/fs/cgroup")), of_job]
        .into_iter()
        .flatten()
        .min()
}

/// The lowest memory limit of the listed control groups and of those above them, in version 1 or 2.
fn group_limit(groups: &str, root: &Path) -> Option<usize> {
    let of_line = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit = |group: &Path| {
            std::fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse::<usize>().ok()
        };
        Path::new(group).ancestors().filter_map(limit).min()
    };
    groups.lines().filter_map(of_line).min()
}

/// Refuses, before anything is allocated, an array that a header claims and memory cannot hold.
pub(crate) fn check_fits_in_memory(bytes: u128) -> Result<()> {
    const ALWAYS_FITS: u128 = 1 << 24;
    if bytes <= ALWAYS_FITS {
        return Ok(());
    }
    let what =
        "the array's size in bytes, which must fit in the memory that this machine or job allows,";
    Error::check_limit(what, bytes, room())
}

/// The most bytes that one more array could have.
pub(crate) fn room() -> usize {
    let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
    // What `ulimit -v` or `ulimit -d` leaves.
    let left = |limit: &str, used: &str| {
        let line = limits.lines().find_map(|line| line.strip_prefix(limit))?;
        let most: usize = line.split_whitespace().next()?.parse().ok()?;
        Some(most.saturating_sub(proc_bytes("/proc/self/status", used)?))
    };
    [allowed_memory(), left("Max address space", "VmSize"), left("Max data size", "VmData")]
        .into_iter()
        .flatten()
        .min()
        .unwrap_or(usize::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_is_found_on_any_group_above_ours() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("job/memory.max", "4096\n"),
            ("job/step/memory.max", "max\n"),
            ("memory/memory.limit_in_bytes", "512\n"),
        ] {
            std::fs::create_dir_all(root.path().join(file).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(file), limit).unwrap();
        }
        let limits = ["0::/job/step", "5:cpu:/job\n4:memory:/container", "0::/other"]
            .map(|groups| group_limit(groups, root.path()));
        assert_eq!(limits, [Some(4096), Some(512), None]);
    }
}
