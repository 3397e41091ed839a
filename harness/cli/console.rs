//! The two output streams, and progress bars.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::support::{interrupt, process};
use crate::{Error, Result};

const STANDARD_OUTPUT: &str = "standard output";

/// Standard output, which no compressor's library can print to.
pub(super) struct Console(File);

impl Console {
    pub fn open() -> Result<Console> {
        process::reserve_stdout()
            .map(Console)
            .map_err(Error::io("open", Path::new(STANDARD_OUTPUT)))
    }

    pub fn line(&mut self, text: impl Display) -> Result<()> {
        self.0
            .write_all(format!("{text}\n").as_bytes())
            .map_err(Error::io("write to", Path::new(STANDARD_OUTPUT)))
    }

    pub fn stream(&self) -> Result<File> {
        self.0.try_clone().map_err(Error::io("open", Path::new(STANDARD_OUTPUT)))
    }
}

/// Whether the reader, such as `head`, has simply seen enough.
pub(super) fn is_closed_pipe(error: &Error) -> bool {
    matches!(error, Error::Io { path, cause, .. } if path == Path::new(STANDARD_OUTPUT) && cause.kind() == io::ErrorKind::BrokenPipe)
}

pub(super) fn note(text: impl Display) {
    writeln!(io::stderr(), "{text}").ok();
}

pub(super) fn warn(text: &str) {
    note(format_args!("warning: {text}"));
}

/// A bar on a terminal, and an occasional line in a log.
pub(super) struct Meter {
    bar: ProgressBar,
    started: Instant,
    /// When the last line was logged, and the position at which this run began.
    log: Mutex<(Instant, Option<u64>)>,
}

impl Meter {
    pub fn new() -> Meter {
        let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Meter {
            bar: ProgressBar::no_length().with_style(style),
            started: Instant::now(),
            log: Mutex::new((Instant::now(), None)),
        }
    }

    /// The time left is from the whole run's pace, because units end too seldom for a recent one.
    pub fn show(&self, done: u64, total: u64, what: impl Display) {
        let mut log = self.log.lock().unwrap_or_else(PoisonError::into_inner);
        let advanced = done.saturating_sub(*log.1.get_or_insert(done));
        let left = Duration::try_from_secs_f64(
            self.started.elapsed().as_secs_f64() * total.saturating_sub(done) as f64
                / advanced as f64,
        );
        let message = left
            .map_or(what.to_string(), |left| format!("{what}, about {} left", HumanDuration(left)));
        if !io::stderr().is_terminal() && log.0.elapsed() > Duration::from_secs(5) {
            log.0 = Instant::now();
            note(&message);
        }
        self.bar.set_length(total);
        self.bar.set_position(done);
        self.bar.set_message(message);
    }

    pub fn warn(&self, text: &str) {
        self.bar.suspend(|| warn(text));
    }

    pub fn clear(&self) {
        self.bar.finish_and_clear();
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.clear();
    }
}

/// A meter for work in stages, each with a pace of its own. It lets Ctrl-C stop the work between two parts.
pub(super) struct Stages(Mutex<(Meter, String)>);

impl Stages {
    pub fn new() -> Stages {
        interrupt::defer();
        Stages(Mutex::new((Meter::new(), String::new())))
    }

    pub fn show(&self, stage: &str, done: usize, total: usize) -> Result<()> {
        let (meter, current) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if current != stage {
            (*current, meter.started) = (stage.to_owned(), Instant::now());
            meter.log.get_mut().unwrap_or_else(PoisonError::into_inner).1 = None;
        }
        let stage = stage.replace(char::is_control, " ");
        meter.show(done as u64, total as u64, format_args!("{stage}, {done} of {total}"));
        interrupt::check()
    }

    pub fn warn(&self, text: &str) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).0.warn(text);
    }
}
