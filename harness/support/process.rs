//! Running other programs so that a crash, a hang or a flood of output costs only that run.

#![expect(unsafe_code, reason = "the standard library cannot set limits or read CPU time")]

use std::io::{self, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use super::orphans::{self, kill};
use super::{interrupt, machine};

pub(super) const LAST_WORDS_BYTES: usize = 600;

/// Set in a worker, whose children stay in its process group so that one signal ends them all.
static IS_WORKER: AtomicBool = AtomicBool::new(false);
/// Held for good by a worker that has lost its parent, so that its other threads start nothing more.
static ENDING: Mutex<()> = Mutex::new(());
static CHILD_PEAK_BYTES: AtomicUsize = AtomicUsize::new(0);

pub(crate) struct Ended {
    /// `None` if it ran out of time.
    pub status: Option<ExitStatus>,
    /// The end of what it printed, on one line.
    pub last_words: String,
}

impl Ended {
    /// How it ended, then its last words.
    pub fn describe(&self) -> String {
        let how = match self.status.map(|status| (status, status.code())) {
            None => "timed out".to_owned(),
            Some((_, Some(code))) => format!("exited with status {code}"),
            Some((status, None)) if status.signal() == Some(libc::SIGKILL) => {
                "was killed, perhaps for lack of memory".to_owned()
            }
            Some((status, None)) => format!("crashed with {status}"),
        };
        self.after(how)
    }

    /// `reason`, then the last words unless it has them.
    pub fn after(&self, reason: String) -> String {
        if self.last_words.is_empty() || reason.contains("last words: ") {
            reason
        } else {
            format!("{reason}; last words: {}", self.last_words)
        }
    }
}

/// Runs a command to its end or its time limit, and then kills whatever it left running.
pub(crate) fn supervise(mut command: Command, timeout: Option<Duration>) -> io::Result<Ended> {
    let has_own_group = !IS_WORKER.load(Ordering::Relaxed);
    if has_own_group {
        command.process_group(0);
    }
    let (mut output, writer) = io::pipe()?;
    let mut child = command.stdout(writer.try_clone()?).stderr(writer).spawn()?;
    drop(command);
    // A piped standard input stays open until we return or die, which a worker watches for.
    let (pid, mut lifeline) = (child.id() as i32, child.stdin.take());

    let tail = Arc::new(Mutex::new(Vec::new()));
    let (drained_sender, drained) = mpsc::channel::<()>();
    let shared = tail.clone();
    thread::spawn(move || {
        let mut buffer = [0; 1 << 14];
        while let Ok(length @ 1..) = output.read(&mut buffer) {
            let mut tail = shared.lock().unwrap_or_else(PoisonError::into_inner);
            tail.extend_from_slice(&buffer[..length]);
            let excess = tail.len().saturating_sub(LAST_WORDS_BYTES);
            tail.drain(..excess);
        }
        drop(drained_sender);
    });
    let (exit_sender, exit) = mpsc::channel();
    thread::spawn(move || exit_sender.send(child.wait()));

    let started = Instant::now();
    let status = loop {
        if let Ok(status) =
            exit.recv_timeout(Duration::from_millis(if has_own_group { 100 } else { 5 }))
        {
            drop(ENDING.lock());
            break Some(status?);
        }
        if timeout.is_some_and(|timeout| started.elapsed() > timeout) {
            kill(pid);
            exit.recv().ok();
            break None;
        }
        lifeline.take_if(|_| interrupt::is_pending());
        let peak = machine::proc_bytes(&format!("/proc/{pid}/status"), "VmHWM");
        CHILD_PEAK_BYTES.fetch_max(peak.unwrap_or(0), Ordering::Relaxed);
    };
    if has_own_group {
        kill(-pid);
    } else {
        orphans::kill_all();
    }
    // A grandchild may hold the pipe open, so its end is not awaited for long.
    drained.recv_timeout(Duration::from_millis(500)).ok();
    let last_words = one_line(&tail.lock().unwrap_or_else(PoisonError::into_inner));
    if !has_own_group && !last_words.is_empty() {
        eprintln!("{last_words}");
    }
    Ok(Ended { status, last_words })
}

pub(super) fn one_line(printed: &[u8]) -> String {
    let printed = String::from_utf8_lossy(printed).replace(char::is_control, " ");
    super::text::join(printed.split_whitespace(), " ")
}

/// Makes this process a worker: when its parent dies, it runs `clean_up` and kills its process group.
pub(crate) fn become_worker(clean_up: impl FnOnce() + Send + 'static) {
    IS_WORKER.store(true, Ordering::Relaxed);
    orphans::adopt();
    let no_core_dump = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to a live `rlimit`.
    unsafe { libc::setrlimit(libc::RLIMIT_CORE, &no_core_dump) };
    thread::spawn(move || {
        io::copy(&mut io::stdin(), &mut io::sink()).ok();
        let _ending = ENDING.lock();
        orphans::kill_all();
        clean_up();
        kill(-(std::process::id() as i32));
    });
}

/// Pushes out what C code has printed, which would otherwise wait in its buffer.
pub(crate) fn flush_c_output() {
    // SAFETY: a null stream asks for every open one to be flushed.
    unsafe { libc::fflush(std::ptr::null_mut()) };
}

/// Ends a worker and its descendants, without running the handlers of a library that may be stuck.
pub(crate) fn exit_at_once(code: i32) -> ! {
    let _ending = ENDING.lock();
    orphans::kill_all();
    // SAFETY: `_exit` may be called from any thread at any time.
    unsafe { libc::_exit(code) }
}

/// Takes standard output for our own results, and sends what libraries print there to standard error.
pub(crate) fn reserve_stdout() -> io::Result<std::fs::File> {
    use std::os::fd::AsFd;
    let reserved = io::stdout().as_fd().try_clone_to_owned()?;
    // SAFETY: both descriptors belong to the process and stay open.
    match unsafe { libc::dup2(libc::STDERR_FILENO, libc::STDOUT_FILENO) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(reserved.into()),
    }
}

/// The CPU seconds used so far by this process and the children it has waited for.
pub(crate) fn cpu_seconds() -> f64 {
    let of = |whom| {
        // SAFETY: `rusage` is plain integers, and the pointer is to a live one.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(whom, &mut usage);
            usage
        };
        [usage.ru_utime, usage.ru_stime]
            .iter()
            .map(|time| time.tv_sec as f64 + time.tv_usec as f64 * 1e-6)
            .sum::<f64>()
    };
    of(libc::RUSAGE_SELF) + of(libc::RUSAGE_CHILDREN)
}

/// Runs `work`, and returns the most memory that it, or a command it ran, added. Linux only.
pub(crate) fn with_peak_memory<T>(work: impl FnOnce() -> T) -> (T, Option<usize>) {
    const STATUS: &str = "/proc/self/status";
    // Writing 5 resets the high-water mark.
    let before = std::fs::write("/proc/self/clear_refs", "5")
        .ok()
        .and_then(|()| machine::proc_bytes(STATUS, "VmRSS"));
    CHILD_PEAK_BYTES.store(0, Ordering::Relaxed);
    let result = work();
    let own = before
        .zip(machine::proc_bytes(STATUS, "VmHWM"))
        .map(|(before, peak)| peak.saturating_sub(before));
    (result, own.map(|own| own.max(CHILD_PEAK_BYTES.load(Ordering::Relaxed))))
}
