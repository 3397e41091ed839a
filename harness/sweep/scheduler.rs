//! Running tasks on a few threads without going over a memory budget.

use std::sync::{Condvar, Mutex, PoisonError};

use crate::Result;
use crate::error::invalid;

struct Queue<T> {
    /// Each task with the memory that it needs.
    waiting: Vec<(T, u64)>,
    running: usize,
    memory_in_use: u64,
    outcome: Result<()>,
}

/// Starts each task in order as a thread and memory come free. One that is over the budget runs alone.
/// After an error, nothing more is started.
pub(super) fn run_all<T: Send>(
    tasks: Vec<(T, u64)>,
    jobs: usize,
    memory: u64,
    work: impl Fn(T) -> Result<()> + Sync,
) -> Result<()> {
    let threads = jobs.min(tasks.len()).max(1);
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(|cause| invalid!("cannot start {threads} threads: {cause}").because(cause))?;
    let queue = Mutex::new(Queue { waiting: tasks, running: 0, memory_in_use: 0, outcome: Ok(()) });
    let (changed, lock) = (Condvar::new(), || queue.lock().unwrap_or_else(PoisonError::into_inner));
    pool.broadcast(|_| {
        let mut state = lock();
        while !state.waiting.is_empty() && state.outcome.is_ok() {
            let fits = |(_, needed): &(T, u64)| {
                state.running == 0 || state.memory_in_use + needed <= memory
            };
            let Some(next) = state.waiting.iter().position(fits) else {
                state = changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            };
            let (task, needed) = state.waiting.remove(next);
            (state.running, state.memory_in_use) =
                (state.running + 1, state.memory_in_use + needed);
            drop(state);
            let outcome = work(task);
            state = lock();
            (state.running, state.memory_in_use) =
                (state.running - 1, state.memory_in_use - needed);
            if outcome.is_err() {
                state.outcome = outcome;
            }
            changed.notify_all();
        }
    });
    std::mem::replace(&mut lock().outcome, Ok(()))
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
    use std::time::Duration;

    use super::*;

    #[test]
    fn tasks_never_share_more_than_the_budget_and_an_oversized_one_runs_alone() {
        let (in_use, done) = (AtomicU64::new(0), AtomicU64::new(0));
        let tasks = [6, 6, 30, 3, 3, 3, 3].map(|size| (size, size)).to_vec();
        let work = |size| {
            let total = in_use.fetch_add(size, SeqCst) + size;
            std::thread::sleep(Duration::from_millis(10));
            in_use.fetch_sub(size, SeqCst);
            done.fetch_add(1, SeqCst);
            if total <= 10 || total == size { Ok(()) } else { Err(invalid!("{total} in use")) }
        };
        run_all(tasks, 4, 10, work).unwrap();
        assert_eq!(done.into_inner(), 7);
    }
}
