//! Running other programs so that a crash, a hang or a flood of output costs only that run.

use std::fs::File;
use std::io::{self, PipeReader, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{
    Pid, Resource, Rlimit, Signal, getpid, kill_process, kill_process_group, setrlimit,
};

use super::{interrupt, machine, orphans};

pub(super) const LAST_WORDS_BYTES: usize = 600;
/// How much of a program's output is kept to be searched.
const TAIL_BYTES: usize = 1 << 16;

/// Set in a worker, whose children stay in its process group so that one signal ends them all.
static IS_WORKER: AtomicBool = AtomicBool::new(false);
/// Held for good by a worker that has lost its parent, so that its other threads start nothing more.
static ENDING: Mutex<()> = Mutex::new(());
static CHILD_PEAK_BYTES: AtomicUsize = AtomicUsize::new(0);
/// The work of children that are still running, which the system does not count as ours yet.
static RESIDENT_CPU_MICROSECONDS: AtomicU64 = AtomicU64::new(0);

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
            Some((status, None)) if status.signal() == Some(Signal::KILL.as_raw()) => {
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

/// The end of what a program prints, collected as it comes.
struct Tail {
    bytes: Arc<Mutex<Vec<u8>>>,
    drained: mpsc::Receiver<()>,
}

impl Tail {
    fn of(mut output: PipeReader) -> Tail {
        let (bytes, (drained_sender, drained)) =
            (Arc::new(Mutex::new(Vec::new())), mpsc::channel());
        let shared = bytes.clone();
        thread::spawn(move || {
            let mut buffer = [0; 1 << 14];
            while let Ok(length @ 1..) = output.read(&mut buffer) {
                let mut tail = shared.lock().unwrap_or_else(PoisonError::into_inner);
                tail.extend_from_slice(&buffer[..length]);
                let excess = tail.len().saturating_sub(TAIL_BYTES);
                tail.drain(..excess);
            }
            drop(drained_sender);
        });
        Tail { bytes, drained }
    }

    /// How a program that is gone ended, and the text that it left.
    fn finish(&self, status: Option<ExitStatus>) -> (Ended, String) {
        // A grandchild may hold the pipe open, so its end is not awaited for long.
        self.drained.recv_timeout(Duration::from_millis(500)).ok();
        let bytes = self.bytes.lock().unwrap_or_else(PoisonError::into_inner);
        let last_words = one_line(&bytes[bytes.len().saturating_sub(LAST_WORDS_BYTES)..]);
        (Ended { status, last_words }, String::from_utf8_lossy(&bytes).into_owned())
    }
}

/// A program that serves many calls. Dropping it kills it.
pub(crate) struct Resident {
    child: Child,
    tail: Tail,
}

impl Resident {
    pub fn start(mut command: Command) -> io::Result<Resident> {
        let (output, writer) = io::pipe()?;
        let child = command.stdout(writer.try_clone()?).stderr(writer).spawn()?;
        Ok(Resident { child, tail: Tail::of(output) })
    }

    /// Ends one that has run out of time.
    pub fn kill(mut self) -> Ended {
        self.end();
        self.tail.finish(None).0
    }

    /// Ends one that has hung up, after letting it say why.
    pub fn wait(mut self) -> Ended {
        self.tail.drained.recv_timeout(Duration::from_secs(5)).ok();
        let status = self.end();
        self.tail.finish(status).0
    }

    fn end(&mut self) -> Option<ExitStatus> {
        self.child.kill().ok();
        let status = self.child.wait().ok();
        // Its time is now counted with that of the other children.
        RESIDENT_CPU_MICROSECONDS.store(0, Ordering::Relaxed);
        status
    }
}

impl Drop for Resident {
    fn drop(&mut self) {
        self.end();
    }
}

/// Adds what a [`Resident`] says of one call to [`cpu_seconds`] and [`with_peak_memory`].
pub(crate) fn account_for_resident(cpu_seconds: f64, peak_bytes: usize) {
    RESIDENT_CPU_MICROSECONDS.fetch_add((cpu_seconds * 1e6) as u64, Ordering::Relaxed);
    CHILD_PEAK_BYTES.fetch_max(peak_bytes, Ordering::Relaxed);
}

/// Runs a command to its end or its time limit, and then kills whatever it left running.
pub(crate) fn supervise(command: Command, timeout: Option<Duration>) -> io::Result<Ended> {
    supervise_printing(command, timeout, None).map(|(ended, _)| ended)
}

/// Like [`supervise`], and also gives the end of what it printed, less what went to `stdout`.
pub(crate) fn supervise_printing(
    mut command: Command,
    timeout: Option<Duration>,
    stdout: Option<File>,
) -> io::Result<(Ended, String)> {
    let has_own_group = !IS_WORKER.load(Ordering::Relaxed);
    if has_own_group {
        command.process_group(0);
    }
    let (output, writer) = io::pipe()?;
    let stdout = stdout.map_or(writer.try_clone()?.into(), Stdio::from);
    let mut child = command.stdout(stdout).stderr(writer).spawn()?;
    drop(command);
    // A piped standard input stays open until we return or die, which a worker watches for.
    let (pid, mut lifeline) = (Pid::from_child(&child), child.stdin.take());

    let tail = Tail::of(output);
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
            kill_process(pid, Signal::KILL).ok();
            exit.recv().ok();
            break None;
        }
        lifeline.take_if(|_| interrupt::is_pending());
        let peak = machine::proc_bytes(&format!("/proc/{}/status", pid.as_raw_pid()), "VmHWM");
        CHILD_PEAK_BYTES.fetch_max(peak.unwrap_or(0), Ordering::Relaxed);
    };
    if has_own_group {
        kill_process_group(pid, Signal::KILL).ok();
    } else {
        orphans::kill_all();
    }
    let (ended, printed) = tail.finish(status);
    if !has_own_group && !ended.last_words.is_empty() {
        eprintln!("{}", ended.last_words);
    }
    Ok((ended, printed))
}

pub(crate) fn one_line(printed: &[u8]) -> String {
    let printed = String::from_utf8_lossy(printed).replace(char::is_control, " ");
    super::text::join(printed.split_whitespace(), " ")
}

/// Makes this process a worker: when its parent dies, it runs `clean_up` and kills its process group.
pub(crate) fn become_worker(clean_up: impl FnOnce() + Send + 'static) {
    IS_WORKER.store(true, Ordering::Relaxed);
    orphans::adopt();
    setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).ok();
    thread::spawn(move || {
        io::copy(&mut io::stdin(), &mut io::sink()).ok();
        let _ending = ENDING.lock();
        orphans::kill_all();
        clean_up();
        kill_process_group(getpid(), Signal::KILL).ok();
    });
}

/// Pushes out what C code has printed, which would otherwise wait in its buffer.
#[expect(unsafe_code, reason = "the buffers are the C library's")]
pub(crate) fn flush_c_output() {
    // SAFETY: a null stream asks for every open one to be flushed.
    unsafe { libc::fflush(std::ptr::null_mut()) };
}

/// Ends a worker and its descendants, without running the handlers of a library that may be stuck.
pub(crate) fn exit_at_once(code: i32) -> ! {
    let _ending = ENDING.lock();
    orphans::kill_all();
    signal_hook::low_level::exit(code)
}

/// Takes standard output for our own results, and sends what libraries print there to standard error.
pub(crate) fn reserve_stdout() -> io::Result<File> {
    use std::os::fd::AsFd;
    let reserved = io::stdout().as_fd().try_clone_to_owned()?;
    rustix::stdio::dup2_stdout(io::stderr())?;
    Ok(reserved.into())
}

/// The CPU seconds used so far by this process and its children.
#[expect(unsafe_code, reason = "rustix has no getrusage")]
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
    let residents = RESIDENT_CPU_MICROSECONDS.load(Ordering::Relaxed) as f64 * 1e-6;
    of(libc::RUSAGE_SELF) + of(libc::RUSAGE_CHILDREN) + residents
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
