//! The uncertain inputs of the scalar steps: the error of each sum, and each step's own remainder.

use super::affine::{Affine, Inputs};
use super::column::Column;
use super::gradient::Gradient;
use super::remainder::{Remainder, Remainders};
use crate::field::dot;
use crate::metadata::{ErrorField, Flat, Spread, Support};
use crate::propagate::{Warning, Warnings};

/// One field's errors on the cells that the question reads.
pub(super) struct Errors<'a> {
    pub support: Support,
    pub field: ErrorField<'a>,
    pub flat: Option<Flat>,
    /// The cells that may be in a patch of zeros, once [`Case::Zeros`] is tried.
    pub zeros: Option<Vec<bool>>,
}

/// What the originals are taken to be.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Case {
    /// As the error field says.
    Smooth,
    /// Each field that may be [`Flat`] is so.
    Flat,
    /// Each of [`Errors::zeros`] is zero.
    Zeros,
}

/// For each of the [`Errors`], one number for each cell of its support, or none for all zeros.
pub(super) type ByOriginal = Vec<Vec<f64>>;

#[derive(Default)]
pub(super) struct Source {
    /// One for each of the [`Errors`], or none.
    pub gradients: Vec<Gradient>,
    /// Summed over the cells, except that `jump` is the largest, and `variance` is in `noise`.
    pub remainder: Remainder,
    /// The covariance of its remainder with that of each source from the same pass, itself included.
    pub noise: Vec<(usize, f64)>,
}

pub(super) struct Sources<'a> {
    pub errors: Vec<Errors<'a>>,
    pub all: Vec<Source>,
    /// The pairs of errors, the lower first, that are clearly related, with their correlation.
    pub related: Vec<([usize; 2], f64)>,
    /// Whether a cell's step needed the covariance of a strongly related pair, which is not known.
    pub lacks_covariance: bool,
    pub warnings: Warnings,
    pub case: Case,
}

impl<'a> Sources<'a> {
    pub fn new(errors: Vec<Errors<'a>>, related: Vec<([usize; 2], f64)>) -> Sources<'a> {
        let (all, warnings) = Default::default();
        Sources { errors, all, related, lacks_covariance: false, warnings, case: Case::Smooth }
    }

    /// A scalar's gradient by the originals.
    fn gradient(&self, scalar: &Affine) -> ByOriginal {
        let mut totals = vec![Vec::new(); self.errors.len()];
        let slopes = scalar.slopes.iter().map(|(source, slope)| (source, slope.at(0)));
        for (source, slope) in slopes.filter(|&(_, slope)| slope != 0.0) {
            let gradients = self.all[*source].gradients.iter().zip(&self.errors);
            for (total, (gradient, errors)) in totals.iter_mut().zip(gradients) {
                gradient.add_to(total, slope, errors.support.cells.len());
            }
        }
        totals
    }

    /// Each original's covariance with a scalar.
    pub fn covariances(&self, scalar: &Affine) -> ByOriginal {
        let of_field = |(errors, gradient): (&Errors, Vec<f64>)| match gradient.is_empty() {
            true => gradient,
            false => errors.support.covariances(gradient),
        };
        self.errors.iter().zip(self.gradient(scalar)).map(of_field).collect()
    }

    fn noise(&self, a: &Affine, b: &Affine) -> f64 {
        let slope = |source: usize| b.by(source).map_or(0.0, |slope| slope.at(0));
        let of_source = |(source, own): &(usize, Column)| {
            let terms = self.all[*source].noise.iter().map(|&(other, noise)| noise * slope(other));
            own.at(0) * terms.sum::<f64>()
        };
        a.slopes.iter().map(of_source).sum()
    }

    /// How the original's value lies about the result's mean.
    pub fn spread(&mut self, result: &Affine) -> Spread {
        let mut rest =
            Remainder { variance: self.noise(result, result).max(0.0), ..Remainder::default() };
        for (source, slope) in &result.slopes {
            rest.add(&self.all[*source].remainder, slope.at(0));
        }
        let gradients = self.gradient(result);
        let mut spread = Spread::default();
        for (errors, gradient) in self.errors.iter().zip(&gradients).filter(|_| rest.jump > 0.0) {
            // The threshold may in effect be up to half a step away, with any distance as likely.
            let step = errors.field.by_one_step(&errors.support, gradient);
            spread = spread.plus(Spread::normal(step.abs() / 12f64.sqrt()));
        }
        // Related errors are allowed to add up, and are not trusted to cancel.
        let alike = |&([a, b], correlation): &([usize; 2], f64)| {
            let (first, second) = (&gradients[a], &gradients[b]);
            let cosine =
                || dot(first, second) / dot(first, first).sqrt() / dot(second, second).sqrt();
            (first.len() == second.len()).then(|| ([a, b], (correlation * cosine()).max(0.0)))
        };
        let alike: Vec<([usize; 2], f64)> = self.related.iter().filter_map(alike).collect();
        let assess = |(errors, gradient): (&Errors, Vec<f64>)| errors.support.assess(gradient);
        let (variances, summaries): (Vec<_>, Vec<_>) =
            self.errors.iter().zip(gradients).map(assess).unzip();
        // The field that matters most answers for the second-order part.
        let main = (0..variances.len()).max_by(|&a, &b| variances[a].total_cmp(&variances[b]));
        for (field, errors) in self.errors.iter().enumerate() {
            let (calibration, variance, summary) =
                (&errors.field.model.calibration, variances[field], summaries[field]);
            spread = spread.plus(match Some(field) == main && rest.curvature != 0.0 {
                true => calibration.quadratic(variance, rest.curvature, summary),
                false => calibration.linear(variance, summary),
            });
        }
        for ([a, b], correlation) in alike {
            let covariance = correlation * variances[a].sqrt() * variances[b].sqrt();
            spread = spread.plus(Spread::normal((2.0 * covariance).sqrt()));
        }
        let is_second_order = rest.jump > 0.0 || rest.curvature.abs() > 0.5 * spread.deviation;
        self.warnings.add_if(self.lacks_covariance && is_second_order, Warning::RelatedErrors);
        // The self-test's spread takes in a square's remainder, which is still there if curvatures cancel.
        let squares = 2.0 * rest.curvature.powi(2)
            / main.map_or(1, |main| self.errors[main].support.cells.len()) as f64;
        let spread = spread.plus(Spread::normal((rest.variance - squares).max(0.0).sqrt()));
        // A pile is three deviations beyond chance, and outweighs all else.
        let is_piled = rest.jump > 0.0
            && rest.pile_up.powi(2) > 9.0 * rest.variance
            && rest.pile_up.abs() > spread.deviation;
        self.warnings.add_if(is_piled, Warning::NearThreshold);
        // A count of rare crossings is Poisson, whose quantiles lie this much further out than a normal's.
        let steps = |quantile: f64| rest.jump * (quantile * quantile - 1.0) / 6.0;
        spread.plus(Spread::normal(rest.pile_up.abs())).extended(steps)
    }
}

impl Inputs for Sources<'_> {
    fn covariance(&mut self, a: &Affine, b: &Affine) -> Column {
        let (first, second) = (self.gradient(a), (!std::ptr::eq(a, b)).then(|| self.gradient(b)));
        let pairs = self.errors.iter().zip(first.iter().zip(second.as_ref().unwrap_or(&first)));
        let pairs = pairs.filter(|(_, (a, b))| !a.is_empty() && !b.is_empty());
        let terms = pairs.map(|(errors, (a, b))| errors.support.covariance(a, b));
        Column::same(self.noise(a, b) + terms.sum::<f64>(), 1)
    }

    fn add(&mut self, remainders: Remainders) -> usize {
        let number = self.all.len();
        let total = remainders.total(&Column::same(1.0, 1));
        let remainder = Remainder { variance: remainders.variances.at(0), ..total };
        // An aggregate that has a chance in a thousand of crossing a threshold is far from normal.
        self.warnings
            .add_if(remainder.jump > 0.0 && remainder.variance > 1e-3, Warning::NearThreshold);
        self.all.push(Source {
            remainder,
            noise: vec![(number, remainder.variance)],
            ..Source::default()
        });
        number
    }

    fn warnings(&mut self) -> &mut Warnings {
        &mut self.warnings
    }
}
