//! Putting off Ctrl-C and SIGTERM until workers are stopped and temporary files are gone.

#![expect(unsafe_code, reason = "the standard library cannot catch a signal")]

use std::sync::atomic::{AtomicI32, Ordering};

use crate::Result;
use crate::error::ensure;

static CAUGHT: AtomicI32 = AtomicI32::new(0);

/// From now on the first such signal is only noted, and a second ends the process at once.
pub(crate) fn defer() {
    extern "C" fn note(signal: libc::c_int) {
        CAUGHT.store(signal, Ordering::Relaxed);
    }
    for signal in [libc::SIGINT, libc::SIGTERM] {
        // SAFETY: `sigaction` is plain data, the pointers are to a live one, and `note` only stores an atomic.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action);
            if action.sa_sigaction == libc::SIG_DFL {
                action.sa_sigaction = note as extern "C" fn(libc::c_int) as usize;
                action.sa_flags = libc::SA_RESETHAND | libc::SA_RESTART;
                libc::sigaction(signal, &action, std::ptr::null_mut());
            }
        }
    }
}

pub(crate) fn is_pending() -> bool {
    CAUGHT.load(Ordering::Relaxed) != 0
}

pub(crate) fn check() -> Result<()> {
    ensure!(!is_pending(), "interrupted; run the same command to resume");
    Ok(())
}

/// Dies of the signal that was put off, if any, so that a calling script stops too.
pub(crate) fn deliver() {
    if is_pending() {
        // SAFETY: `raise` takes no pointer, and catching the signal restored its default action.
        unsafe { libc::raise(CAUGHT.load(Ordering::Relaxed)) };
    }
}
