//! Where tasks run.

use std::ops::Range;

use super::{Outcome, Task};
use crate::Result;
use crate::codec::Registry;
use crate::field::Values;
use crate::support::threads;

/// Whatever has an array's original values, and runs tasks on them.
pub trait Workers {
    /// Runs the task on each of its windows, and hands `take` the outcomes in that order.
    fn run(&self, task: &Task, take: &mut dyn FnMut(Outcome) -> Result<()>) -> Result<()>;
}

/// Gives the values of a window, in C order.
pub type Reader<'a> = dyn Fn(&[Range<usize>]) -> Result<Values> + Sync + 'a;

/// This machine's cores.
pub struct Threads<'a> {
    /// Reads the original.
    pub original: &'a Reader<'a>,
    /// Reads the decompressed values, for [`profile`](super::profile).
    pub decompressed: Option<&'a Reader<'a>>,
    /// Where the compressor is found.
    pub registry: &'a Registry,
    /// Told a task's label, the chunks done and their number, on the calling thread. An error cancels the work.
    pub progress: &'a (dyn Fn(&str, usize, usize) -> Result<()> + Sync),
}

impl Workers for Threads<'_> {
    fn run(&self, task: &Task, take: &mut dyn FnMut(Outcome) -> Result<()>) -> Result<()> {
        let (windows, mut done) = (task.windows(), 0);
        let run = |number: usize| {
            let reader = self.decompressed.filter(|_| task.needs_decompressed());
            let decompressed = reader.map(|read| read(&windows[number])).transpose()?;
            task.run(number, (self.original)(&windows[number])?, decompressed, self.registry)
        };
        (self.progress)(task.label(), 0, windows.len())?;
        threads::in_order(windows.len(), run, |outcome| {
            done += 1;
            take(outcome).and_then(|()| (self.progress)(task.label(), done, windows.len()))
        })
    }
}
