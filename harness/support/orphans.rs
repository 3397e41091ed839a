//! Ending the processes that left a worker's group, as `setsid` and `timeout` do. Linux only.

use rustix::process::{Pid, Signal, WaitOptions, kill_process, wait, waitpid};

use super::machine;

/// Makes this process the parent of any descendant whose own parent dies.
pub(super) fn adopt() {
    #[cfg(target_os = "linux")]
    rustix::process::set_child_subreaper(Some(rustix::process::getpid())).ok();
}

/// Kills every child, and then the children that this orphans, until there are none.
pub(super) fn kill_all() {
    // Having no child is the usual case, and is told without a search.
    while wait(WaitOptions::NOHANG).is_ok() {
        let killed: Vec<Pid> =
            children().filter(|&pid| kill_process(pid, Signal::KILL).is_ok()).collect();
        if killed.is_empty() {
            return;
        }
        killed.into_iter().for_each(|pid| _ = waitpid(Some(pid), WaitOptions::empty()));
    }
}

fn children() -> impl Iterator<Item = Pid> {
    let (own, processes) = (
        std::process::id().to_string(),
        std::fs::read_dir("/proc").into_iter().flatten().flatten(),
    );
    let pids = processes.filter_map(|process| process.file_name().to_str()?.parse().ok());
    let is_child = move |pid: &i32| {
        machine::proc_entry(&format!("/proc/{pid}/status"), "PPid").as_ref() == Some(&own)
    };
    pids.filter(is_child).filter_map(Pid::from_raw)
}
