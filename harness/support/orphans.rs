//! Ending the processes that left a worker's group, as `setsid` and `timeout` do. Linux only.

#![expect(unsafe_code, reason = "the standard library knows only the children that it started")]

use super::machine;

/// Makes this process the parent of any descendant whose own parent dies.
pub(super) fn adopt() {
    #[cfg(target_os = "linux")]
    // SAFETY: this option takes no pointer.
    unsafe {
        libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1 as libc::c_ulong)
    };
}

/// Kills every child, and then the children that this orphans, until there are none.
pub(super) fn kill_all() {
    // SAFETY: a null status is allowed.
    let reap = |pid, options| unsafe { libc::waitpid(pid, std::ptr::null_mut(), options) };
    // Having no child is the usual case, and is told without a search.
    while reap(-1, libc::WNOHANG) != -1 {
        let killed: Vec<i32> = children().filter(|&pid| kill(pid)).collect();
        if killed.is_empty() {
            return;
        }
        killed.into_iter().for_each(|pid| _ = reap(pid, 0));
    }
}

fn children() -> impl Iterator<Item = i32> {
    let (own, processes) = (
        std::process::id().to_string(),
        std::fs::read_dir("/proc").into_iter().flatten().flatten(),
    );
    let pids = processes.filter_map(|process| process.file_name().to_str()?.parse().ok());
    pids.filter(move |pid| {
        machine::proc_entry(&format!("/proc/{pid}/status"), "PPid").as_ref() == Some(&own)
    })
}

/// Kills a process, or a group if negative, and says whether it could.
pub(super) fn kill(target: i32) -> bool {
    // SAFETY: `kill` takes no pointer. The target is our child, its group, or our own group.
    unsafe { libc::kill(target, libc::SIGKILL) == 0 }
}
