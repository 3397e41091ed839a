//! Telling the time that another program spent compressing from the time that it took to reach it.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The seconds that calls have spent on anything but the work; `None` once a call has not said.
pub(super) struct Overhead(Mutex<Option<f64>>);

/// A config's `time`: where in its output a program says how long its work took.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OwnTime {
    after: String,
    #[serde(default)]
    unit: TimeUnit,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum TimeUnit {
    #[default]
    S,
    Ms,
    Us,
    Ns,
}

impl Default for Overhead {
    fn default() -> Overhead {
        Overhead(Mutex::new(Some(0.0)))
    }
}

impl Overhead {
    pub fn seconds(&self) -> Option<f64> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs a call that gives its answer, and the seconds of its work if it knows them.
    pub fn of<T>(&self, call: impl FnOnce() -> Result<(T, Option<f64>)>) -> Result<T> {
        let started = Instant::now();
        let (answer, work) = call()?;
        let whole = started.elapsed().as_secs_f64();
        if let Some(work) = work.filter(|work| !(0.0..=whole).contains(work)) {
            return Err(Error::Codec(format!(
                "it says that it took {work} s, but the whole call took {whole:.3} s; check `time.unit`"
            )));
        }
        let mut total = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *total = total.zip(work).map(|(total, work)| total + whole - work);
        Ok(answer)
    }
}

impl OwnTime {
    /// What any program may print, with nothing in its config.
    const LABEL: &str = "topiq:seconds=";

    /// The seconds that a program printed. If the config says where, they must be there.
    pub fn read(time: Option<&OwnTime>, printed: &str) -> Result<Option<f64>> {
        let Some(OwnTime { after, unit }) = time else {
            return Ok(number_after(OwnTime::LABEL, printed));
        };
        let number = number_after(after, printed)
            .ok_or_else(|| Error::Codec(format!("it printed no time after `{after}`")))?;
        Ok(Some(number / 1e3f64.powi(*unit as i32)))
    }
}

fn number_after(label: &str, printed: &str) -> Option<f64> {
    printed.rmatch_indices(label).find_map(|(start, _)| {
        let rest = printed[start + label.len()..].trim_start();
        let number = rest.split(|next: char| !"0123456789.+-eE".contains(next)).next()?;
        number.trim_end_matches(|last: char| !last.is_ascii_digit()).parse().ok()
    })
}
