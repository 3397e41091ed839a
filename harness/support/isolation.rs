//! Running a closure in a forked copy of this process, so that a crash costs only its answer.
//!
//! A fork shares its inputs without copying them, and needs no program to run, so it serves the
//! library's users too. The closure must not wait for a lock or a thread of the parent's.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitStatus;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use rustix::io::retry_on_intr;
use rustix::process::{
    Pid, Resource, Signal, WaitOptions, getrlimit, kill_process, setrlimit, waitpid,
};

use super::process::{self, Ended};
use super::{faults, machine};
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
    pid: Option<Pid>,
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
    #[expect(unsafe_code, reason = "no crate can make a fork safe")]
    pub fn start<T: AsRef<[u8]>>(
        budget: Option<Budget>,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<Child> {
        let failed = |cause: io::Error| invalid!("cannot start a process: {cause}").because(cause);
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
            pid => Ok(Child { pid: Pid::from_raw(pid), answer, printed, tail: Vec::new() }),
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
            Some(status) if status.signal() == Some(Signal::XCPU.as_raw()) => {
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
        let pid = self.pid.take()?;
        kill_process(pid, Signal::KILL).ok();
        let (_, status) = retry_on_intr(|| waitpid(Some(pid), WaitOptions::empty())).ok()??;
        Some(ExitStatus::from_raw(status.as_raw()))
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
    let lower = |resource, most: usize| {
        let mut limit = getrlimit(resource);
        limit.current = Some(limit.current.unwrap_or(u64::MAX).min(most as u64));
        setrlimit(resource, limit).ok();
    };
    lower(Resource::Core, 0);
    if let Some(budget) = budget {
        lower(Resource::Cpu, budget.cpu_seconds);
        if let Some(held) = machine::proc_bytes("/proc/self/status", "VmSize") {
            lower(Resource::As, held.saturating_add(budget.bytes));
        }
    }
    #[cfg(target_os = "linux")]
    rustix::process::set_parent_process_death_signal(Some(Signal::KILL)).ok();
    rustix::stdio::dup2_stdout(output).ok();
    rustix::stdio::dup2_stderr(output).ok();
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
    // This runs none of the parent's destructors or handlers.
    signal_hook::low_level::exit(0)
}
