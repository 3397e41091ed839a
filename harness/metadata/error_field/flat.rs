//! Originals that are all at one value, to which no smooth distribution gives any weight.

use super::ErrorField;
use super::support::Support;

/// The case that every original in a support is the same: at an end of the field's range, as under a clear
/// sky, or because there is only one. A variance or a count of wet cells turns on it.
#[derive(Clone, Copy)]
pub(crate) struct Flat {
    pub value: f64,
    /// The root mean square of the standardised residuals that it would take.
    pub score: f64,
}

impl ErrorField<'_> {
    /// `None` if there are several values, and some are too far from both ends.
    pub fn flat(&self, support: &Support) -> Option<Flat> {
        let (min, max) = self.metadata.range();
        let at_end = |end: f64| {
            let [mut squares, mut variances] = [0.0; 2];
            for ((value, &mean), &deviation) in
                self.values_on(support).zip(&support.cells.means).zip(&support.cells.deviations)
            {
                let error = value - end;
                if error.abs() > self.metadata.max_error() {
                    return None;
                } else if deviation > 0.0 {
                    squares += (error / support.scale - f64::from(mean)).powi(2);
                    variances += f64::from(deviation).powi(2);
                }
            }
            (variances > 0.0).then(|| Flat { value: end, score: (squares / variances).sqrt() })
        };
        // One cell is flat wherever it is, and its deviation about its own mean is then exactly zero.
        let alone = || {
            let cells = self.values_on(support).zip(&support.cells.means);
            let [(value, &mean)] =
                cells.filter(|(value, _)| !value.is_nan()).take(2).collect::<Vec<_>>()[..]
            else {
                return None;
            };
            Some(Flat { value: value - f64::from(mean) * support.scale, score: 0.0 })
        };
        at_end(min).or_else(|| at_end(max)).or_else(alone)
    }

    /// The cells that may be exactly zero in a field of both signs, as in a calm or over land. `None` if there is none.
    /// Where zero is an end of the range, the tables know its errors.
    pub fn zeros(&self, support: &Support) -> Option<Vec<bool>> {
        /// How far from zero an expected original may be.
        const DEVIATIONS: f64 = 4.0;
        support.parts.iter().find(|part| part.has_zeros && self.metadata.has_both_signs())?;
        let reaches = support.bands.iter().flat_map(|band| {
            let row = band.spread(|part| DEVIATIONS * f64::from(support.parts[part].has_zeros));
            row.into_iter().cycle().take(band.cells.len())
        });
        let errors = support.cells.means.iter().zip(&support.cells.deviations);
        let may_be_zero = |((value, (&mean, &deviation)), reach): ((f64, (&f32, &f32)), f64)| {
            value.abs() <= self.metadata.max_error()
                && (value / support.scale - f64::from(mean)).abs() < reach * f64::from(deviation)
        };
        let flags: Vec<bool> =
            self.values_on(support).zip(errors).zip(reaches).map(may_be_zero).collect();
        flags.contains(&true).then_some(flags)
    }
}
