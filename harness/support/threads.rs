//! Running numbered jobs on all cores, with few of their results held at once.

use std::cell::Cell;
use std::sync::mpsc;

use super::machine;
use crate::Result;

thread_local! {
    /// Jobs that start jobs run them themselves, since the cores are taken.
    static IS_WORKER: Cell<bool> = const { Cell::new(false) };
}

/// Hands each job's result to `take`, in order and on this thread. The first error stops the rest.
pub(crate) fn in_order<T: Send>(
    jobs: usize,
    run: impl Fn(usize) -> Result<T> + Sync,
    mut take: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let threads = if IS_WORKER.get() { 1 } else { machine::cores().min(jobs) };
    if threads <= 1 {
        return (0..jobs).try_for_each(|job| take(run(job)?));
    }
    std::thread::scope(|scope| {
        let start = |first: usize| {
            let ((sender, receiver), run) = (mpsc::sync_channel(1), &run);
            scope.spawn(move || {
                IS_WORKER.set(true);
                (first..jobs).step_by(threads).all(|job| sender.send(run(job)).is_ok())
            });
            receiver
        };
        let receivers: Vec<_> = (0..threads).map(start).collect();
        // A thread hangs up early only by panicking, which the scope passes on.
        let mut results = (0..jobs).map_while(|job| receivers[job % threads].recv().ok());
        results.try_for_each(|result| take(result?))
    })
}
