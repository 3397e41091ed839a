//! What a model answers.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{ensure, invalid};
use crate::metadata::{Metadata, Spread};
use crate::qoi::{Binding, Expression};
use crate::support::stats;
use crate::{Error, Result};

/// The name of a model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Model {
    /// See [`super::Paper`].
    Paper,
    /// See [`super::Refined`].
    #[default]
    Refined,
}

/// How a model comes by an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// By propagating the errors' means and covariances through the expression.
    ClosedForm,
    /// By evaluating the expression on plausible originals.
    Members,
}

/// The predicted distribution of `q(decompressed) - q(original)`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// Its mean.
    pub bias: f64,
    /// Its standard deviation.
    pub sigma: f64,
    /// Reasons to doubt these two.
    pub warnings: Warnings,
    spread: Spread,
    limits: Option<Limits>,
}

/// What no interval may reach past: the original's QoI is in `guaranteed` when the decompressed
/// data's is `value`. Limits on the error alone would lose the guarantee's last bits.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Limits {
    value: f64,
    guaranteed: [f64; 2],
}

/// A reason to doubt a prediction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Warning {
    /// A denominator, or the argument of a logarithm, root or power, may be near zero.
    NearZero,
    /// The blocks' error variances differ widely.
    UnevenErrors,
    /// Many cells, or an aggregate, lie within the error of a threshold or kink.
    NearThreshold,
    /// A threshold, a kink or a product of neighbours was predicted without the decompressed values.
    NeedsValues,
    /// The number of valid cells is an estimate.
    EstimatedMask,
    /// The question sets cells against their neighbours, of which version 1 metadata knows nothing.
    OldMetadata,
    /// Two fields' errors are alike, and the question turns on how alike.
    RelatedErrors,
    /// The region takes every second or fourth cell, which a compressor treats alike.
    Strided,
    /// Much of a squared second difference is the compression error itself.
    MostlyError,
    /// The cells come from several appends, whose errors were never measured together.
    SpansAppends,
    /// The error is so small that its square is lost in double precision.
    Underflow,
    /// The question compares neighbours, and the original was rounded so coarsely that many of them are equal.
    Ties,
}

/// A set of [`Warning`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Warnings(u32);

impl Method {
    /// The closed form, wherever there is one.
    pub(crate) fn of(expression: &Expression) -> Method {
        if expression.needs_members() { Method::Members } else { Method::ClosedForm }
    }
}

impl Limits {
    const NONE: Limits = Limits { value: 0.0, guaranteed: [f64::NEG_INFINITY, f64::INFINITY] };
}

fn clip(interval: [f64; 2], [low, high]: [f64; 2]) -> [f64; 2] {
    interval.map(|end| end.max(low).min(high))
}

impl Prediction {
    #[inline]
    pub(crate) fn new(bias: f64, variance: f64, warnings: Warnings) -> Result<Prediction> {
        let deviation = if variance < 0.0 { 0.0 } else { variance.sqrt() };
        Prediction::spread(bias, Spread::normal(deviation), warnings)
    }

    /// Of an error that need not be normal.
    #[inline]
    pub(super) fn spread(bias: f64, spread: Spread, mut warnings: Warnings) -> Result<Prediction> {
        const LEAST_SQUARABLE: f64 = 1e-150;
        ensure!(
            bias.is_finite() && spread.is_finite(),
            "no prediction is possible: a denominator is zero, a logarithm's or root's argument is not positive, or a value overflows"
        );
        // Adding zero turns a negative zero into the ordinary one.
        let (bias, sigma) = (bias + 0.0, spread.deviation + 0.0);
        let size = bias.abs() + sigma;
        warnings.add_if(size > 0.0 && size < LEAST_SQUARABLE, Warning::Underflow);
        Ok(Prediction { bias, sigma, warnings, spread, limits: None })
    }

    /// Keeps every interval inside `guaranteed`, which holds the original's QoI for certain. `value`
    /// is the decompressed data's.
    pub(crate) fn limited(self, value: f64, guaranteed: [f64; 2]) -> Prediction {
        let ([least, most], [low, high]) = (self.unlimited(0.997), guaranteed);
        // A prediction that the guarantee rules out, or that underflowed, says nothing, so the guarantee is all there is.
        let distance = (value - self.bias - low).abs().max((value - self.bias - high).abs());
        let is_refuted = value - least < low
            || value - most > high
            || self.warnings.contains(Warning::Underflow);
        let spread =
            if is_refuted && distance.is_finite() { Spread::normal(distance) } else { self.spread };
        Prediction { limits: Some(Limits { value, guaranteed }), spread, ..self }
    }

    /// The error's interval, before the guarantee cuts it.
    fn unlimited(&self, confidence: f64) -> [f64; 2] {
        let [below, above] = self.spread.margins(-stats::normal_quantile(0.5 * (1.0 - confidence)));
        [self.bias - below, self.bias + above]
    }

    /// Where the original's QoI lies for certain, if the decompressed values were given. See
    /// [`crate::qoi::Guarantee`].
    pub fn guaranteed(&self) -> Option<[f64; 2]> {
        self.limits.map(|limits| limits.guaranteed)
    }

    /// Where `q(decompressed) - q(original)` lies, at a `confidence` such as 0.997.
    pub fn error_interval(&self, confidence: f64) -> Result<[f64; 2]> {
        ensure!(
            confidence > 0.0 && confidence < 1.0,
            "a confidence must be between 0 and 1, not {confidence}"
        );
        let Limits { value, guaranteed: [low, high] } = self.limits.unwrap_or(Limits::NONE);
        Ok(clip(self.unlimited(confidence), [value - high, value - low]))
    }

    /// Where the original's QoI lies, given the decompressed data's `value` and a `confidence` such as 0.997.
    pub fn interval(&self, value: f64, confidence: f64) -> Result<[f64; 2]> {
        let [least, most] = self.error_interval(confidence)?;
        // Clipped again, because subtracting can round past the guarantee.
        let limits = self.limits.unwrap_or(Limits::NONE);
        let guaranteed = limits.guaranteed.map(|end| end + (value - limits.value));
        Ok(clip([value - most, value - least], guaranteed))
    }
}

impl Warnings {
    /// What holds for every region that is answered from these fields' metadata alone.
    pub(super) fn about_masks(metadata: &Binding<&Metadata>) -> Warnings {
        let mut warnings = Warnings::default();
        let is_estimated =
            |metadata: &&Metadata| metadata.is_masked() && metadata.exact_mask().is_none();
        warnings.add_if(metadata.iter().any(is_estimated), Warning::EstimatedMask);
        warnings
    }

    #[inline]
    pub(super) fn add_if(&mut self, holds: bool, warning: Warning) {
        self.0 |= u32::from(holds) << warning as u32;
    }

    #[inline]
    pub(super) fn add_all(&mut self, others: Warnings) {
        self.0 |= others.0;
    }

    /// Whether the set holds this warning.
    pub fn contains(self, warning: Warning) -> bool {
        self.0 >> warning as u32 & 1 == 1
    }

    /// The warnings in the set.
    pub fn iter(self) -> impl Iterator<Item = Warning> {
        use Warning::*;
        [
            NearZero,
            UnevenErrors,
            NearThreshold,
            NeedsValues,
            EstimatedMask,
            OldMetadata,
            RelatedErrors,
            Strided,
            MostlyError,
            SpansAppends,
            Underflow,
            Ties,
        ]
        .into_iter()
        .filter(move |&warning| self.contains(warning))
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Warning::NearZero => "a denominator, or the argument of a logarithm or root, may be near zero, so the error can be far larger than predicted",
            Warning::UnevenErrors => "the error variance is very uneven from block to block, so large errors are more common than a normal curve says",
            Warning::NearThreshold => "an aggregate, or many cells, lie within the error of a threshold or kink, so the prediction is rough; use a tighter bound",
            Warning::NeedsValues => "metadata alone says only roughly how many cells lie near a threshold or kink, and how a cell differs from its neighbours; query the compressed file instead",
            Warning::OldMetadata => "version 1 metadata knows nothing of how a cell's error goes with its neighbours, so this interval may miss; rely on the guarantee, or run `topiq profile` on the original again",
            Warning::RelatedErrors => "two of the fields have similar errors, and this question turns on how similar, which is not stored; rely on the guarantee, or compress their difference",
            Warning::Strided => "the region takes every second or fourth cell, which compressors treat alike, so its errors may add up; rely on the guarantee, or use an odd stride",
            Warning::MostlyError => "much of this is the compression error itself, and the original may be smoother than the interval allows; rely on the guarantee, or use a tighter bound",
            Warning::SpansAppends => "the cells come from several appends, whose errors are taken as unrelated, so the interval may be too narrow; rely on the guarantee, or compress the series in one run",
            Warning::Underflow => "the error is under 1e-150, and its square is lost in double precision, so the interval may be too narrow; scale the expression up",
            Warning::Ties => "the original was rounded to steps larger than the errors, so many neighbours were equal, and this question turns on which; rely on the guarantee, or round the decompressed values to those steps",
            Warning::EstimatedMask => "the mask was too intricate for the metadata, which holds only each block's share of valid cells",
        })
    }
}

impl fmt::Display for Model {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(if *self == Model::Paper { "paper" } else { "refined" })
    }
}

impl FromStr for Model {
    type Err = Error;

    fn from_str(name: &str) -> Result<Model> {
        match name.to_lowercase().as_str() {
            "paper" => Ok(Model::Paper),
            "refined" => Ok(Model::Refined),
            _ => Err(invalid!("unknown model `{name}`; use refined or paper")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guarantee_clips_both_intervals_and_only_where_they_pass_it() {
        let free = Prediction::new(0.5, 4.0, Warnings::default()).unwrap();
        let [least, most] = free.error_interval(0.95).unwrap();
        assert!((least + 3.419_928).abs() < 1e-6 && (most - 4.419_928).abs() < 1e-6);
        assert_eq!(free.interval(1.0, 0.95).unwrap(), [1.0 - most, 1.0 - least]);
        // 1 - (1 - 0.1) rounds to less than 0.1.
        let limited = free.limited(1.0, [0.1, f64::INFINITY]);
        assert_eq!(limited.error_interval(0.95).unwrap(), [least, 0.9]);
        assert_eq!(limited.interval(1.0, 0.95).unwrap(), [0.1, 1.0 - least]);
        assert!(free.error_interval(1.0).is_err());
        assert_eq!(free.limited(1.0, [20.0, 30.0]).interval(1.0, 0.95).unwrap(), [20.0, 30.0]);
    }
}
