//! Turning criterion's comparison with a baseline into an exit status, which criterion does not do.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::SystemTime;
use std::{env, fs};

pub fn folder() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("criterion")
}

/// Fails if `MAX_SLOWDOWN` is set, and a benchmark is slower than that even at the low end of its confidence interval.
pub fn verdict(folder: &Path, started: SystemTime) -> ExitCode {
    let Ok(allowed) = env::var("MAX_SLOWDOWN") else { return ExitCode::SUCCESS };
    let Ok(allowed) = allowed.parse::<f64>() else {
        eprintln!("MAX_SLOWDOWN must be a fraction such as 0.25, not `{allowed}`");
        return ExitCode::FAILURE;
    };
    let inside = |folder: PathBuf| {
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
    };
    let changes: Vec<(PathBuf, f64)> = inside(folder.to_owned())
        .flat_map(inside)
        .filter_map(|benchmark| least_change(&benchmark, started).map(|change| (benchmark, change)))
        .collect();
    let slower: Vec<_> = changes.iter().filter(|(_, change)| *change > allowed).collect();
    for (benchmark, change) in &slower {
        eprintln!(
            "regression: {} is at least {:.0}% slower",
            benchmark.strip_prefix(folder).unwrap_or(benchmark).display(),
            100.0 * change
        );
    }
    eprintln!("{} benchmarks compared with a baseline, {} regressed", changes.len(), slower.len());
    if slower.is_empty() && !changes.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// `None` unless this run compared the benchmark with a baseline.
fn least_change(benchmark: &Path, started: SystemTime) -> Option<f64> {
    let path = benchmark.join("change/estimates.json");
    fs::metadata(&path).ok()?.modified().ok().filter(|&modified| modified >= started)?;
    let estimates: serde_json::Value = serde_json::from_slice(&fs::read(path).ok()?).ok()?;
    estimates["median"]["confidence_interval"]["lower_bound"].as_f64()
}
