//! What is known about one block.
//!
//! Values are taken half-way through the error, `y = x + e/2`, where `f(x + e) - f(x) = f'(y) e` holds
//! exactly for a quadratic. If a gradient is a straight line in `y` over the block, the block's
//! share of a QoI's error is then a mix of two sums: of `e`, and of `u = (y - centre) e`.

use super::{Rim, Scales};

/// A far variance less most of the near one. A far variance is from 36 sub-boxes and so known to 24%, and
/// the 15% that stays keeps such noise from making a real excess vanish.
fn persistent(near: f64, far: f64) -> f64 {
    far - 0.85 * near.min(far)
}

/// A block's statistics, as stored.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Block {
    /// The number of valid cells.
    pub cells: f64,
    /// The mean of `y`, quantised.
    pub centre: f64,
    /// The root mean square of `y - centre`.
    pub spread: f64,
    /// The mean of `e`.
    pub bias: f64,
    /// The mean of `u`.
    pub coupling: f64,
    /// The variances of the quantisation noise in `bias` and `coupling`.
    pub bias_noise: f64,
    pub coupling_noise: f64,
    /// The relative deviation of the rounding in the near variance.
    pub variance_rounding: f64,
    /// The share of originals that are exactly zero, or at the end of the range that is nearest zero.
    pub flat_share: f64,
    /// The amplitude of the field's [`super::Ripple`].
    pub ripple: f64,
    /// How `e` and `u` scatter from cell to cell.
    pub near: Scatter,
    /// How their sums scatter from one sub-box to another, per cell.
    pub far: Scatter,
}

/// The covariance matrix of `e` and `u`, factored so that quantising keeps it positive.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Scatter {
    /// The variance of `e`.
    pub variance: f64,
    /// The slope of `u` on `e`: how far above the centre the large errors lie.
    pub offset: f64,
    /// The variance of `u - offset * e`.
    pub remainder: f64,
}

/// A QoI's gradient over a block, as the line `level + slope * (y - centre)`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Gradient {
    pub level: f64,
    pub slope: f64,
}

/// The statistics of the original `x` and its error `e` that the paper's model starts from.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Moments {
    pub mean: f64,
    pub variance: f64,
    pub error_mean: f64,
    pub error_variance: f64,
    pub covariance: f64,
}

impl Moments {
    /// Converts from the mean and variance of `y` and its covariance with `e`.
    pub fn from_midpoints(
        mean: f64,
        variance: f64,
        covariance: f64,
        error_mean: f64,
        error_variance: f64,
    ) -> Moments {
        Moments {
            mean: mean - 0.5 * error_mean,
            variance: (variance - covariance + 0.25 * error_variance).max(0.0),
            error_mean,
            error_variance,
            covariance: covariance - 0.5 * error_variance,
        }
    }
}

impl Scatter {
    /// A gradient where the errors lie.
    pub fn level(&self, gradient: Gradient) -> f64 {
        gradient.level + gradient.slope * self.offset
    }
}

impl Block {
    pub fn moments(&self) -> Moments {
        Moments::from_midpoints(
            self.centre,
            self.spread.powi(2),
            self.coupling,
            self.bias,
            self.near.variance,
        )
    }

    /// The mean of `e²`.
    pub fn error_power(&self) -> f64 {
        self.near.variance + self.bias * self.bias
    }

    /// The expected error per cell.
    pub fn expected(&self, gradient: Gradient) -> f64 {
        gradient.level * self.bias + gradient.slope * self.coupling
    }

    /// The expected error per cell for each unit of the ripple's pattern.
    pub fn rippling(&self, gradient: Gradient) -> f64 {
        self.ripple * self.near.level(gradient)
    }

    /// The covariance of two expected errors that quantisation causes.
    pub fn noise(&self, a: Gradient, b: Gradient) -> f64 {
        a.level * b.level * self.bias_noise + a.slope * b.slope * self.coupling_noise
    }

    pub fn rim(&self, a: Gradient, b: Gradient) -> Rim {
        let (near, persistent) = (self.near, self.persistent());
        let scales =
            |of: &dyn Fn(Scatter) -> f64| Scales { near: of(near), persistent: of(persistent) };
        Rim {
            level: scales(&|scatter| scatter.variance * scatter.level(a) * scatter.level(b)),
            slope: scales(&|scatter| a.slope * b.slope * scatter.remainder),
        }
    }

    /// The part of the far scatter that keeps growing with a region's size.
    ///
    /// Without this, the large gain that flat blocks need would also inflate blocks of white errors.
    pub fn persistent(&self) -> Scatter {
        let (near, far) = (self.near, self.far);
        let variance = persistent(near.variance, far.variance);
        let offset = if variance > 0.0 {
            far.offset + (far.offset - near.offset) * (far.variance / variance - 1.0).min(1.0)
        } else {
            0.0
        };
        Scatter { variance, offset, remainder: persistent(near.remainder, far.remainder) }
    }

    /// The share of `u`'s persistent scatter that the errors can account for. The rest is the bias meeting
    /// a smooth `y`, which is no surprise once the values are known.
    pub fn persistence_from_errors(&self) -> f64 {
        let persistent = self.persistent();
        (persistent.variance / self.near.variance / (persistent.remainder / self.near.remainder))
            .min(1.0)
    }

    /// The error variance per cell, near, far and persistent, under a gradient of unit variance that is not a line in `y`.
    ///
    /// Such a gradient is taken to be as rough as `y` itself, which is all that was measured.
    pub fn under_scatter(&self) -> [f64; 3] {
        let of_u = |scatter: &Scatter| {
            scatter.remainder + scatter.variance * scatter.offset * scatter.offset
        };
        let persistence =
            if of_u(&self.near) > 0.0 { of_u(&self.far) / of_u(&self.near) } else { 1.0 };
        [1.0, persistence, persistent(1.0, persistence)].map(|factor| factor * self.error_power())
    }
}
