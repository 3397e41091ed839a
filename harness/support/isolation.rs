//! Running a closure in a forked copy of this process, so that a crash costs only its answer.
//!
//! A fork shares its inputs without copying them, and needs no program to run, so it serves the
//! library's users too. The closure must not wait for a lock or a thread of the parent's.

#![expect(unsafe_code, reason = "the standard library cannot fork")]

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitStatus;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::process::{self, Ended};
use super::{faults, machine, orphans};
use crate::error::invalid;
use crate::{Error, Result};

/// How soon a cancellation is noticed.
const PATIENCE: Duration = Duration::from_millis(50);

/// Held while a child's ends of its sockets are open here, or another child would keep them open.
static FORKING: Mutex<()> = Mutex::new(());

/// What a child may use beyond what it starts with.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub bytes: usize,
    pub cpu_seconds: usize,
}

/// A running child. Dropping it kills it.
pub(crate) struct Child {
    /// `None` once it has been waited for.
    pid: Option<i32>,
    /// Brings whether the work succeeded, a length, and then the answer or the error's text.
    answer: UnixStream,
    printed: UnixStream,
    tail: Vec<u8>,
}

pub(crate) enum Failure {
    /// The work's own error, or a cancellation.
    Error(Error),
    /// How the child died, as in "crashed with signal 11".
    Died(String),
}

impl Child {
    pub fn start<T: AsRef<[u8]>>(
        budget: Option<Budget>,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<Child> {
        let failed = |cause: io::Error| invalid!("cannot start a process: {cause}");
        let forking = FORKING.lock().unwrap_or_else(PoisonError::into_inner);
        let (answer, to_answer) = UnixStream::pair().map_err(failed)?;
        let (printed, to_print) = UnixStream::pair().map_err(failed)?;
        answer.set_read_timeout(Some(PATIENCE)).map_err(failed)?;
        // A flood of output is dropped, and never holds the work up.
        printed.set_nonblocking(true).and(to_print.set_nonblocking(true)).map_err(failed)?;
        // SAFETY: the C library keeps its allocator usable in a child, which never leaves `serve`.
        match unsafe { libc::fork() } {
            -1 => Err(failed(io::Error::last_os_error())),
            0 => {
                drop((forking, answer, printed));
                confine(&to_print, budget);
                serve(to_answer, work)
            }
            pid => Ok(Child { pid: Some(pid), answer, printed, tail: Vec::new() }),
        }
    }

    /// Waits for the answer, and reads it into what `allocate` makes for its length in bytes.
    pub fn finish<T: AsMut<[u8]>>(
        mut self,
        is_cancelled: &dyn Fn() -> bool,
        allocate: impl FnOnce(usize) -> Result<T>,
    ) -> std::result::Result<T, Failure> {
        let mut head = [0; 9];
        self.fill(&mut head, is_cancelled)?;
        let [succeeded, length @ ..] = head;
        let length = u64::from_le_bytes(length) as usize;
        machine::check_fits_in_memory(length as u128).map_err(Failure::Error)?;
        if succeeded == 0 {
            let mut text = vec![0; length];
            self.fill(&mut text, is_cancelled)?;
            return Err(Failure::Error(Error::Codec(String::from_utf8_lossy(&text).into_owned())));
        }
        let mut answer = allocate(length).map_err(Failure::Error)?;
        self.fill(answer.as_mut(), is_cancelled)?;
        self.listen();
        io::stderr().write_all(&self.tail).ok();
        Ok(answer)
    }

    fn fill(
        &mut self,
        mut buffer: &mut [u8],
        is_cancelled: &dyn Fn() -> bool,
    ) -> std::result::Result<(), Failure> {
        use ErrorKind::{Interrupted, TimedOut, WouldBlock};
        while !buffer.is_empty() {
            if is_cancelled() {
                return Err(Failure::Error(invalid!("cancelled")));
            }
            match self.answer.read(buffer) {
                Ok(length @ 1..) => buffer = &mut buffer[length..],
                Err(cause) if matches!(cause.kind(), WouldBlock | TimedOut | Interrupted) => {
                    self.listen()
                }
                _ => return Err(Failure::Died(self.cause_of_death())),
            }
        }
        Ok(())
    }

    /// Keeps the end of what the child has printed so far.
    fn listen(&mut self) {
        (&self.printed).take(1 << 20).read_to_end(&mut self.tail).ok();
        self.tail.drain(..self.tail.len().saturating_sub(process::LAST_WORDS_BYTES));
    }

    fn cause_of_death(&mut self) -> String {
        let status = self.end();
        self.listen();
        let ended = Ended { status, last_words: process::one_line(&self.tail) };
        match status {
            None => ended.after("crashed".into()),
            Some(status) if status.code() == Some(faults::OUT_OF_MEMORY) => {
                "ran out of memory".into()
            }
            Some(status) if status.signal() == Some(libc::SIGXCPU) => {
                "did not come to an end".into()
            }
            Some(_) if ended.last_words.contains("foreign exception") => {
                "threw a C++ exception".into()
            }
            Some(_) => ended.describe(),
        }
    }

    /// A child that is already dying keeps its status.
    fn end(&mut self) -> Option<ExitStatus> {
        let (pid, mut status) = (self.pid.take()?, 0);
        orphans::kill(pid);
        // SAFETY: the pointer is to a live integer.
        while unsafe { libc::waitpid(pid, &mut status, 0) } != pid {
            if io::Error::last_os_error().kind() != ErrorKind::Interrupted {
                return None;
            }
        }
        Some(ExitStatus::from_raw(status))
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.end();
    }
}

/// Makes a new child print to `output`, keep to its budget, and die with its parent.
fn confine(output: &UnixStream, budget: Option<Budget>) {
    faults::report_to_parent();
    // If memory runs out, Linux is to kill the child and spare the parent.
    std::fs::write("/proc/self/oom_score_adj", "1000").ok();
    // SAFETY: the pointers are to a live `rlimit`.
    let lower = |resource, most: usize| unsafe {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        libc::getrlimit(resource, &mut limit);
        limit.rlim_cur = limit.rlim_cur.min(most as libc::rlim_t);
        libc::setrlimit(resource, &limit);
    };
    lower(libc::RLIMIT_CORE, 0);
    if let Some(budget) = budget {
        lower(libc::RLIMIT_CPU, budget.cpu_seconds);
        if let Some(held) = machine::proc_bytes("/proc/self/status", "VmSize") {
            lower(libc::RLIMIT_AS, held.saturating_add(budget.bytes));
        }
    }
    // SAFETY: these take no pointer, and the descriptors are open.
    unsafe {
        #[cfg(target_os = "linux")]
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong);
        libc::dup2(output.as_raw_fd(), libc::STDOUT_FILENO);
        libc::dup2(output.as_raw_fd(), libc::STDERR_FILENO);
    }
}

fn serve<T: AsRef<[u8]>>(mut parent: UnixStream, work: impl FnOnce() -> Result<T>) -> ! {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
        Err(invalid!("an internal check failed: {text}"))
    });
    process::flush_c_output();
    let outcome = outcome.map_err(|error| error.to_string());
    let bytes = outcome.as_ref().map_or_else(|text| text.as_bytes(), |answer| answer.as_ref());
    let head = [&[u8::from(outcome.is_ok())][..], &(bytes.len() as u64).to_le_bytes()].concat();
    parent.write_all(&head).and_then(|()| parent.write_all(bytes)).ok();
    // SAFETY: `_exit` runs none of the parent's destructors or handlers.
    unsafe { libc::_exit(0) }
}
