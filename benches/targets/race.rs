//! Timing tasks against each other, and printing their ratios.

use std::hint::black_box;
use std::time::{Duration, Instant};

use topiq::Result;
use topiq::field::Region;

/// Of each fast model's questions, so that it runs long enough to time.
pub const REPEATS: usize = 50;

/// The median nanoseconds of each task. They take turns, so that a slow spell of the machine falls on all.
/// There are 21 rounds, or as few as 3 if they take long.
pub fn race<const N: usize>(mut tasks: [&mut dyn FnMut(); N]) -> [f64; N] {
    const PATIENCE: Duration = Duration::from_secs(10);
    let (mut times, begun) = ([const { Vec::new() }; N], Instant::now());
    for _ in (0..21).take_while(|&round| round < 3 || begun.elapsed() < PATIENCE) {
        for (task, times) in tasks.iter_mut().zip(&mut times) {
            let started = Instant::now();
            task();
            times.push(started.elapsed().as_nanos() as f64);
        }
    }
    times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    })
}

pub fn row(what: &str, case: &str, [numerator, denominator]: [f64; 2], target: &str) {
    println!(
        "{what},{case},synthetic,{numerator:.0},{denominator:.0},{:.2},{target}",
        numerator / denominator
    );
}

pub fn each<T>(regions: &[Region], mut ask: impl FnMut(&Region) -> Result<T>) {
    regions.iter().for_each(|region| drop(black_box(ask(region).unwrap())));
}

pub fn repeatedly<T>(regions: &[Region], mut ask: impl FnMut(&Region) -> Result<T>) {
    (0..REPEATS).for_each(|_| each(regions, &mut ask));
}
