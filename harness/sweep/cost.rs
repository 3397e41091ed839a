//! What a round trip costs: bytes, time and memory.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::watchdog::Watchdog;
use crate::codec::{Codec, Layout, Target};
use crate::error::ensure;
use crate::field::{Field, Values};
use crate::support::{process, stats};
use crate::{Error, Result};

/// How often each round trip is made.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Rounds {
    pub repeats: usize,
    /// Untimed rounds before them. If left out, there is one unless `repeats` is 1.
    pub warmup: Option<usize>,
    /// Whether the sweep's other workers stand still meanwhile.
    pub is_alone: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Cost {
    pub bytes: usize,
    /// The medians of the timed rounds.
    pub compress_s: f64,
    pub decompress_s: f64,
    pub peak_bytes: Option<usize>,
    /// Half the rounds' interquartile range over their median, if there were several.
    #[serde(default)]
    pub compress_spread: Option<f64>,
    #[serde(default)]
    pub decompress_spread: Option<f64>,
    /// Whether the times include starting a program.
    #[serde(default)]
    pub includes_startup: bool,
    /// The timed rounds. Version 1 timed one, and did not say so.
    #[serde(default)]
    pub repeats: Option<usize>,
    /// The timed calls, in both directions, that were far from their median.
    #[serde(default)]
    pub outliers: usize,
    /// Whether the field was stored without calling the compressor.
    #[serde(default)]
    pub(super) is_bypassed: bool,
}

/// A codec that notes whether it is ever asked to compress.
struct Watched<'a> {
    codec: &'a dyn Codec,
    is_called: AtomicBool,
}

impl Codec for Watched<'_> {
    fn version(&self) -> String {
        self.codec.version()
    }

    fn ranks(&self) -> RangeInclusive<usize> {
        self.codec.ranks()
    }

    fn takes_pw_rel_bound(&self) -> bool {
        self.codec.takes_pw_rel_bound()
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        self.is_called.store(true, Ordering::Relaxed);
        self.codec.compress(values, layout)
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        self.codec.decompress(stream, layout)
    }
}

impl Default for Rounds {
    fn default() -> Rounds {
        Rounds { repeats: 1, warmup: None, is_alone: false }
    }
}

impl Rounds {
    const MOST: usize = 10_000;

    pub fn check(self) -> Result<()> {
        ensure!(self.repeats > 0, "`repeats` must be at least 1");
        Error::check_limit("`repeats`", self.repeats as u128, Rounds::MOST)?;
        Error::check_limit("`warmup`", self.warmup() as u128, Rounds::MOST)
    }

    fn warmup(self) -> usize {
        self.warmup.unwrap_or(usize::from(self.repeats > 1))
    }
}

impl Cost {
    /// Makes a field's round trips. The values, bytes and memory are the first's, before any memory is reused.
    pub(super) fn measure(
        codec: &dyn Codec,
        field: &Field,
        target: Target,
        rounds: Rounds,
        watchdog: &Watchdog,
    ) -> Result<(Values, Cost)> {
        let (mut compress, mut decompress) = (Vec::new(), Vec::new());
        let watched = Watched { codec, is_called: AtomicBool::new(false) };
        let mut round = || -> Result<(Values, usize)> {
            let packed =
                watchdog.guard(|| timed(codec, &mut compress, || target.pack(&watched, field)))?;
            let values = watchdog
                .guard(|| timed(codec, &mut decompress, || target.unpack(codec, &packed)))?;
            Ok((values, packed.stream.len()))
        };
        let (first, peak_bytes) = process::with_peak_memory(&mut round);
        let (values, bytes) = first?;
        for _ in 1..rounds.warmup() + rounds.repeats {
            round()?;
        }
        let (compress, decompress) = (&compress[rounds.warmup()..], &decompress[rounds.warmup()..]);
        let cost = Cost {
            bytes,
            compress_s: quantile(compress, 0.5),
            decompress_s: quantile(decompress, 0.5),
            peak_bytes,
            compress_spread: spread(compress),
            decompress_spread: spread(decompress),
            includes_startup: codec.overhead_s().is_none(),
            repeats: Some(rounds.repeats),
            outliers: outliers(compress) + outliers(decompress),
            is_bypassed: !watched.is_called.into_inner(),
        };
        Ok((values, cost))
    }
}

/// Adds the seconds of `call` to `times`, less those that the codec says were not its work.
fn timed<T>(codec: &dyn Codec, times: &mut Vec<f64>, call: impl FnOnce() -> T) -> T {
    let (before, started) = (codec.overhead_s(), Instant::now());
    let result = call();
    let whole = started.elapsed().as_secs_f64();
    let overhead = codec.overhead_s().zip(before).map_or(0.0, |(after, before)| after - before);
    times.push((whole - overhead).max(1e-9));
    result
}

fn quantile(times: &[f64], fraction: f64) -> f64 {
    stats::quantile(times.iter().copied(), fraction).unwrap_or(f64::NAN)
}

fn spread(times: &[f64]) -> Option<f64> {
    let [low, median, high] = [0.25, 0.5, 0.75].map(|fraction| quantile(times, fraction));
    (times.len() > 1).then_some((high - low) / 2.0 / median)
}

/// Counts the times whose modified z-score is past Iglewicz and Hoaglin's 3.5.
fn outliers(times: &[f64]) -> usize {
    /// Steady rounds have so small a deviation that harmless differences would count.
    const LEAST_SHARE: f64 = 0.25;
    let median = quantile(times, 0.5);
    let distances: Vec<f64> = times.iter().map(|time| (time - median).abs()).collect();
    let limit = (3.5 / 0.6745 * quantile(&distances, 0.5)).max(LEAST_SHARE * median);
    distances.into_iter().filter(|&distance| distance > limit).count()
}
