//! Putting off Ctrl-C and SIGTERM until workers are stopped and temporary files are gone.

use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};

use crate::Result;
use crate::error::ensure;

static CAUGHT: [(i32, AtomicBool); 2] =
    [(SIGINT, AtomicBool::new(false)), (SIGTERM, AtomicBool::new(false))];

/// From now on the first such signal is only noted, and a second ends the process at once.
/// One that is ignored, as in a script's background job, or that a host handles, is left so.
pub(crate) fn defer() {
    for (signal, caught) in CAUGHT.iter().filter(|(signal, _)| has_default_action(*signal)) {
        // Actions run in this order, so the first sees only an earlier signal.
        flag::register_conditional_default(*signal, caught)
            .and_then(|_| flag::register(*signal, caught))
            .ok();
    }
}

#[expect(unsafe_code, reason = "signal-hook cannot ask for a signal's action")]
fn has_default_action(signal: i32) -> bool {
    // SAFETY: `sigaction` is plain data, and a null new action changes nothing.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_DFL
    }
}

fn pending() -> Option<i32> {
    CAUGHT.iter().find(|(_, caught)| caught.load(Ordering::Relaxed)).map(|(signal, _)| *signal)
}

pub(crate) fn is_pending() -> bool {
    pending().is_some()
}

pub(crate) fn check() -> Result<()> {
    ensure!(!is_pending(), "interrupted; run the same command to resume");
    Ok(())
}

/// Dies of the signal that was put off, if any, so that a calling script stops too.
pub(crate) fn deliver() {
    if let Some(signal) = pending() {
        low_level::emulate_default_handler(signal).ok();
    }
}
