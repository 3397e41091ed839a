//! The rules of section III of the TOPIQ paper, quirks included, because its figures depend on them.
//!
//! The covariance scales by `k` under `k * x`, where the true one scales by `k²`, and the two sides
//! of a binary operator count as independent even when they share a field.

use crate::qoi::{Binary, Unary};

/// The paper's `(mu, sigma², b, v_u, v_c, c)`, in pairs that the rules treat alike, which then share a vector register.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(16))]
pub(super) struct Tuple {
    pub mean: f64,
    pub variance: f64,
    pub bias: f64,
    pub covariance: f64,
    pub uncorrelated: f64,
    pub correlated: f64,
}

impl Tuple {
    #[inline]
    pub fn constant(mean: f64) -> Tuple {
        Tuple { mean, ..Tuple::default() }
    }

    #[inline]
    pub fn error_variance(&self) -> f64 {
        self.uncorrelated + self.correlated
    }

    #[inline]
    fn mean_square(&self) -> f64 {
        self.mean * self.mean + self.variance
    }

    /// The second-order rule, given a function's value and derivatives at the mean.
    #[inline]
    pub fn through(self, [value, first, second]: [f64; 3]) -> Tuple {
        Tuple {
            mean: value + 0.5 * second * self.variance,
            variance: first * first * self.variance,
            bias: first * self.bias + second * (0.5 * self.error_variance() + self.covariance),
            uncorrelated: first * first * self.uncorrelated,
            correlated: first * first * self.correlated,
            covariance: first * self.covariance,
        }
    }

    #[inline(always)]
    pub fn unary(self, op: Unary) -> Tuple {
        match op {
            Unary::Square => {
                let gain = 4.0 * self.mean_square();
                let smooth = self.through(Unary::Square.expand(self.mean));
                Tuple {
                    uncorrelated: gain * self.uncorrelated,
                    correlated: gain * self.correlated,
                    ..smooth
                }
            }
            Unary::Power(exponent) if exponent.0 == -1.0 => self.reciprocal(),
            _ => self.through(op.expand(self.mean)),
        }
    }

    /// Unlike the general rule, the paper's reciprocal has no second-order term in its mean.
    #[inline]
    pub fn reciprocal(self) -> Tuple {
        let inverse = 1.0 / self.mean;
        Tuple {
            mean: inverse,
            ..self.through([inverse, -inverse * inverse, 2.0 * inverse * inverse * inverse])
        }
    }

    /// `self + sign * other`.
    #[inline]
    pub fn add(self, sign: f64, other: Tuple) -> Tuple {
        Tuple {
            mean: self.mean + sign * other.mean,
            variance: self.variance + other.variance,
            bias: self.bias + sign * other.bias,
            uncorrelated: self.uncorrelated + other.uncorrelated,
            correlated: self.correlated + other.correlated,
            covariance: self.covariance + sign * other.covariance,
        }
    }

    #[inline]
    pub fn scale(self, k: f64) -> Tuple {
        Tuple {
            mean: k * self.mean,
            variance: k * k * self.variance,
            bias: k * self.bias,
            uncorrelated: k * k * self.uncorrelated,
            correlated: k * k * self.correlated,
            covariance: k * self.covariance,
        }
    }

    #[inline]
    pub fn multiply(self, other: Tuple) -> Tuple {
        Tuple {
            mean: self.mean * other.mean,
            variance: self.mean_square() * other.variance + other.mean * other.mean * self.variance,
            bias: other.mean * self.bias + self.mean * other.bias,
            uncorrelated: other.mean_square() * self.uncorrelated
                + self.mean_square() * other.uncorrelated,
            correlated: other.mean_square() * self.correlated
                + self.mean_square() * other.correlated,
            covariance: other.mean * self.covariance + self.mean * other.covariance,
        }
    }

    /// For a smooth operator that the paper has no rule for. It is averaged over two independent normal
    /// sides, which for a product gives the paper's own rule.
    #[inline(never)]
    pub fn binary(self, op: Binary, other: Tuple) -> Tuple {
        // Four-point Gauss-Hermite quadrature. Fewer points follow a slope that changes sign too coarsely.
        let nodes = [[-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0], [1.0, 1.0]].map(|[sign, outward]| {
            let shift = outward * 6f64.sqrt();
            (sign * (3.0 + shift).sqrt(), (3.0 - shift) / 12.0)
        });
        let grid: [_; 16] = std::array::from_fn(|at| [nodes[at / 4], nodes[at % 4]]);
        let average = |of: &dyn Fn(usize) -> f64| -> f64 {
            grid.iter().enumerate().map(|(at, [(_, a), (_, b)])| a * b * of(at)).sum()
        };
        let steps = [self, other].map(|side| side.variance.max(side.error_variance()).sqrt());
        let points =
            grid.map(|[(a, _), (b, _)]| (self.mean + a * steps[0], other.mean + b * steps[1]));
        let values = points.map(|(a, b)| op.apply(a, b));
        let partials = points.map(|(a, b)| op.partials(a, b));
        let mean = average(&|at| values[at]);
        let variance = average(&|at| (values[at] - mean).powi(2));
        let mut result = Tuple { mean, variance, ..Tuple::default() };
        for (side, own) in [self, other].into_iter().enumerate() {
            let first = average(&|at| partials[at][side]);
            let gain = average(&|at| partials[at][side].powi(2));
            let rise = average(&|at| partials[at][side] * grid[at][side].0);
            let second = if steps[side] > 0.0 { rise / steps[side] } else { 0.0 };
            result.bias += own.through([mean, first, second]).bias;
            result.uncorrelated += gain * own.uncorrelated;
            result.correlated += gain * own.correlated;
            result.covariance += first * own.covariance;
        }
        result
    }

    /// Scales each cell by known weights, so that [`Tuple::sum`] gives the paper's weighted sum.
    #[inline]
    pub fn weigh(self, weights: Tuple) -> Tuple {
        Tuple {
            variance: weights.mean_square() * self.variance,
            uncorrelated: weights.mean_square() * self.uncorrelated,
            ..self.scale(weights.mean)
        }
    }

    /// A sum's error is the same in every cell that it is later combined with, so all of it is correlated.
    #[inline]
    pub fn sum(self, cells: f64) -> Tuple {
        Tuple {
            mean: cells * self.mean,
            variance: cells * self.variance,
            bias: cells * self.bias,
            uncorrelated: 0.0,
            correlated: cells * self.uncorrelated + cells * cells * self.correlated,
            covariance: cells * self.covariance,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tuple([mean, variance, bias, uncorrelated, correlated, covariance]: [f64; 6]) -> Tuple {
        Tuple { mean, variance, bias, uncorrelated, correlated, covariance }
    }

    // Binary fractions, so that every value worked by hand is exact.
    fn x() -> Tuple {
        tuple([2.0, 3.0, 0.5, 0.75, 0.25, 0.125])
    }

    fn w() -> Tuple {
        tuple([4.0, 1.0, -0.25, 0.5, 1.5, 0.5])
    }

    #[test]
    fn adding_a_constant_moves_only_the_mean() {
        assert_eq!(x().add(1.0, Tuple::constant(5.0)), tuple([7.0, 3.0, 0.5, 0.75, 0.25, 0.125]));
    }

    #[test]
    fn scaling_multiplies_the_covariance_by_k_not_its_square() {
        assert_eq!(x().scale(-3.0), tuple([-6.0, 27.0, -1.5, 6.75, 2.25, -0.375]));
    }

    #[test]
    fn a_smooth_function_is_expanded_to_second_order() {
        // The logarithm at 2 has derivatives 1/2 and -1/4.
        let expected =
            tuple([2f64.ln() - 0.375, 0.75, 0.25 - 0.125 - 0.03125, 0.1875, 0.0625, 0.0625]);
        assert_eq!(x().unary(Unary::Log), expected);
    }

    #[test]
    fn a_square_averages_its_slope_over_the_cells() {
        assert_eq!(x().unary(Unary::Square), tuple([7.0, 48.0, 3.25, 21.0, 7.0, 0.5]));
    }

    #[test]
    fn variances_add_under_both_addition_and_subtraction() {
        assert_eq!(x().add(1.0, w()), tuple([6.0, 4.0, 0.25, 1.25, 1.75, 0.625]));
        assert_eq!(x().add(-1.0, w()), tuple([-2.0, 4.0, 0.75, 1.25, 1.75, -0.375]));
    }

    #[test]
    fn a_product_weighs_each_error_by_the_other_mean_square() {
        assert_eq!(x().multiply(w()), tuple([8.0, 55.0, 1.5, 16.25, 14.75, 1.5]));
    }

    #[test]
    fn the_rule_for_any_operator_agrees_with_the_papers_own() {
        for (found, expected) in [
            (
                x().binary(Binary::Multiply, Tuple { variance: 9.0, ..w() }),
                x().multiply(Tuple { variance: 9.0, ..w() }),
            ),
            (x().binary(Binary::Subtract, x()), x().add(-1.0, x())),
            (x().binary(Binary::Multiply, Tuple::constant(3.0)), x().scale(3.0)),
        ] {
            let apart = |of: fn(Tuple) -> f64| (of(found) - of(expected)).abs();
            let total = apart(|it| it.mean)
                + apart(|it| it.variance)
                + apart(|it| it.bias)
                + apart(|it| it.covariance)
                + apart(|it| it.uncorrelated)
                + apart(|it| it.correlated);
            assert!(total < 1e-12, "{found:?} and {expected:?}");
        }
    }

    #[test]
    fn the_rule_for_any_operator_has_the_second_order_bias() {
        let w = Tuple { mean: 400.0, bias: 0.0, ..w() };
        let found = Tuple::constant(1.0).binary(Binary::Divide, w).bias;
        assert!((found / w.reciprocal().bias - 1.0).abs() < 1e-3, "{found}");
    }

    #[test]
    fn a_reciprocal_has_no_second_order_mean() {
        let expected = [0.25, 1.0 / 256.0, 4.0 / 64.0, 0.5 / 256.0, 1.5 / 256.0, -0.5 / 16.0];
        assert_eq!(w().reciprocal(), tuple(expected));
    }

    #[test]
    fn a_quotient_is_a_product_with_the_reciprocal() {
        let expected = [0.5, 55.0 / 256.0, 0.25, 16.25 / 256.0, 14.75 / 256.0, -0.03125];
        assert_eq!(x().multiply(w().reciprocal()), tuple(expected));
    }

    #[test]
    fn a_sum_grows_with_n_and_n_squared() {
        assert_eq!(x().sum(8.0), tuple([16.0, 24.0, 4.0, 0.0, 22.0, 1.0]));
    }

    #[test]
    fn a_mean_keeps_the_correlated_part_whole() {
        let mean = x().sum(8.0).scale(1.0 / 8.0);
        assert_eq!(mean, tuple([2.0, 0.375, 0.5, 0.0, 0.75 / 8.0 + 0.25, 0.125]));
    }

    #[test]
    fn a_weighted_sum_uses_the_weights_sum_and_sum_of_squares() {
        // The weights 1 and 3 have s1 = 4 and s2 = 10.
        let weights = Tuple { variance: 1.0, ..Tuple::constant(2.0) };
        assert_eq!(x().weigh(weights).sum(2.0), tuple([8.0, 30.0, 2.0, 0.0, 7.5 + 4.0, 0.5]));
    }
}
