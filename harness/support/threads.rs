//! Running numbered jobs on all cores, with few of their results held at once.

use std::cell::Cell;
use std::sync::mpsc;

use super::machine;
use crate::Result;

thread_local! {
    /// Jobs that start jobs run them themselves, since the cores are taken.
    static IS_WORKER: Cell<bool> = const { Cell::new(false) };
}

/// From now on this thread runs its jobs itself, because other processes have the other cores.
#[cfg(feature = "harness")]
pub(crate) fn keep_to_one() {
    IS_WORKER.set(true);
}

/// [`in_order`] for a job on each item, none of which can fail.
pub(crate) fn each<I: Sync, T: Send>(
    items: &[I],
    run: impl Fn(&I) -> T + Sync,
    mut take: impl FnMut(T),
) {
    let take = |result: T| {
        take(result);
        Ok(())
    };
    in_order(items.len(), |job| Ok(run(&items[job])), take).expect("no job fails");
}

/// The results of [`each`].
pub(crate) fn map<I: Sync, T: Send>(items: &[I], run: impl Fn(&I) -> T + Sync) -> Vec<T> {
    let mut results = Vec::with_capacity(items.len());
    each(items, run, |result| results.push(result));
    results
}

/// Hands each job's result to `take`, in order and on this thread. The first error stops the rest.
pub(crate) fn in_order<T: Send>(
    jobs: usize,
    run: impl Fn(usize) -> Result<T> + Sync,
    mut take: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let threads = if jobs <= 1 || IS_WORKER.get() { 1 } else { machine::cores().min(jobs) };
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
