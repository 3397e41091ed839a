//! What happens when this process aborts or touches memory that it must not.

use signal_hook::low_level::{exit, raise};

/// The exit status of an isolated process that ran out of memory.
pub(super) const OUT_OF_MEMORY: i32 = 112;

/// From now on a fault ends the process as any other error does: with a message, and status 1.
pub(crate) fn report_as_errors() {
    extern "C" fn report(signal: libc::c_int) {
        let message = match signal {
            _ if is_out_of_memory() => {
                "error: topiq ran out of memory; take a part of the field, or allow it more memory\n"
            }
            libc::SIGILL => "error: a library used an instruction that this processor lacks\n",
            libc::SIGABRT => {
                "error: topiq or a library gave up (SIGABRT); an input may be damaged\n"
            }
            _ => "error: topiq or a library crashed; an input may be damaged\n",
        };
        // A handler must not take the lock of `io::stderr`.
        rustix::io::write(rustix::stdio::stderr(), message.as_bytes()).ok();
        exit(1)
    }
    install(report);
}

/// From now on a fault kills the process, or ends it with [`OUT_OF_MEMORY`] if that was the cause.
pub(super) fn report_to_parent() {
    extern "C" fn report(signal: libc::c_int) {
        if is_out_of_memory() {
            exit(OUT_OF_MEMORY)
        }
        // Catching the signal restored its default action.
        raise(signal).ok();
    }
    install(report);
}

/// Rust, C++ and C each die their own way of a failed allocation, but all leave it in `errno`.
fn is_out_of_memory() -> bool {
    std::io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM)
}

#[expect(unsafe_code, reason = "signal-hook refuses to catch faults")]
fn install(handler: extern "C" fn(libc::c_int)) {
    for signal in [libc::SIGABRT, libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE] {
        // SAFETY: `sigaction` is plain data, the pointer is to a live one, and the handlers only write and exit.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = handler as usize;
            action.sa_flags = libc::SA_RESETHAND | libc::SA_ONSTACK;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}
