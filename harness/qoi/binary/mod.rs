//! The operators of two arguments. Each is a file here and a line of the table.

mod operator;

use super::interval::Interval;
use operator::Rough;
pub(super) use operator::{Level, Operator, Written};

/// Declares each operator's file, the enum, and `with_operator!`.
macro_rules! operators {
    ($($file:ident::$name:ident,)*) => {
        $(pub(super) mod $file;)*

        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Binary {
            $($name,)*
        }

        impl Binary {
            pub const ALL: &[Binary] = &[$(Binary::$name,)*];
        }

        /// Evaluates `$body` with `$O` as the operator's own type, so that a loop in it is compiled for each.
        macro_rules! with_operator {
            ($op:expr, $O:ident => $body:expr) => {
                match $op {
                    $($crate::qoi::Binary::$name => {
                        type $O = $crate::qoi::binary::$file::$name;
                        $body
                    })*
                }
            };
        }
        pub(super) use with_operator;
    };
}

operators! {
    add::Add,
    subtract::Subtract,
    multiply::Multiply,
    weigh::Weigh,
    divide::Divide,
    min::Min,
    max::Max,
    greater::Greater,
    at_least::AtLeast,
    hypot::Hypot,
}

/// Each [`Operator`]'s own items.
impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        with_operator!(self, O => O::apply(a, b))
    }

    #[inline]
    pub fn partials(self, a: f64, b: f64) -> [f64; 2] {
        with_operator!(self, O => O::partials(a, b))
    }

    pub(super) fn enclose(self, a: Interval, b: Interval, is_finite: bool) -> Interval {
        with_operator!(self, O => O::enclose(a, b, is_finite))
    }

    pub(super) fn enclose_with_itself(self, a: Interval) -> Interval {
        with_operator!(self, O => O::enclose_with_itself(a))
    }

    pub(super) fn written(self) -> Written {
        with_operator!(self, O => O::WRITTEN)
    }

    #[inline]
    fn rough(self) -> Option<Rough> {
        with_operator!(self, O => O::ROUGH)
    }

    pub fn is_root(self) -> bool {
        with_operator!(self, O => O::IS_ROOT)
    }

    #[inline]
    pub fn is_comparison(self) -> bool {
        matches!(self.rough(), Some(Rough::Threshold(_)))
    }

    /// The operator's name, if it has a kink or a jump.
    #[inline]
    pub fn rough_name(self) -> Option<&'static str> {
        self.rough().map(|(Rough::Kink(name) | Rough::Threshold(name))| name)
    }
}

/// One way to write an operator between its arguments.
#[derive(Clone, Copy)]
pub(crate) struct Infix {
    pub symbol: &'static str,
    pub(super) level: Level,
    pub(super) op: Binary,
    /// Whether its left side is the second argument.
    pub(super) is_mirrored: bool,
}

impl Infix {
    pub fn all() -> impl Iterator<Item = Infix> {
        Binary::ALL.iter().flat_map(|&op| {
            let (level, symbols) = match op.written() {
                Written::Infix(symbol, level) => (level, [Some(symbol), None]),
                Written::Comparison(symbol, mirror) => {
                    (Level::Comparison, [Some(symbol), Some(mirror)])
                }
                Written::Call { .. } | Written::Never => (Level::Sum, [None; 2]),
            };
            let both = symbols.into_iter().zip([false, true]);
            both.filter_map(move |(symbol, is_mirrored)| {
                Some(Infix { symbol: symbol?, level, op, is_mirrored })
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::qoi::interval::awkward::{cases, holds};
    use crate::qoi::{Expression, Op, Scope};

    #[test]
    fn every_partial_derivative_matches_a_finite_difference() {
        let h = 1e-5;
        for &op in Binary::ALL {
            for (a, b) in [(0.7, 1.9), (2.3, 0.4), (-1.2, 0.6), (0.8, -1.5)] {
                let slope = |da: f64, db: f64| {
                    (op.apply(a + da, b + db) - op.apply(a - da, b - db)) / (2.0 * h)
                };
                for (found, expected) in
                    op.partials(a, b).into_iter().zip([slope(h, 0.0), slope(0.0, h)])
                {
                    // Only a negative argument may be outside an operator's domain.
                    let is_outside = a * b < 0.0 && op.apply(a, b).is_nan();
                    assert!(is_outside || (found - expected).abs() < 1e-7, "{op:?} at {a}, {b}");
                }
            }
        }
    }

    #[test]
    fn no_operator_hides_an_undefined_argument() {
        for &op in Binary::ALL {
            for other in [0.0, 1.0, -1.0, f64::INFINITY] {
                assert!(
                    op.apply(f64::NAN, other).is_nan() && op.apply(other, f64::NAN).is_nan(),
                    "{op:?}"
                );
            }
        }
    }

    #[test]
    fn every_operator_holds_its_values_at_awkward_arguments() {
        let cases = cases();
        for &op in Binary::ALL {
            for (a, xs) in &cases {
                assert!(
                    xs.iter().all(|&x| holds(op.enclose_with_itself(*a), op.apply(x, x))),
                    "{op:?} {a:?}"
                );
                for (b, ys) in &cases {
                    let [any, finite] =
                        [false, true].map(|is_finite| op.enclose(*a, *b, is_finite));
                    for value in xs.iter().flat_map(|&x| ys.iter().map(move |&y| op.apply(x, y))) {
                        assert!(holds(any, value), "{op:?} {a:?} {b:?}: {value} in {any:?}");
                        assert!(value.is_infinite() || holds(finite, value), "{op:?} {a:?} {b:?}");
                    }
                }
            }
        }
    }

    #[test]
    fn every_operators_interval_of_two_points_is_a_point_to_rounding() {
        for &op in Binary::ALL {
            let Interval { low, high } =
                op.enclose(Interval::point(0.7), Interval::point(1.9), false);
            assert!(high - low <= 1e-13 * high.abs(), "{op:?}");
        }
    }

    #[test]
    fn every_operator_is_parsed_as_it_is_written() {
        let declare =
            |scope: Scope, name| scope.declare(name, "4".parse().unwrap(), (0.0, 1.0), false);
        let scope = ["x", "y"].into_iter().fold(Scope::default(), declare);
        let infixes = Infix::all()
            .map(|infix| (format!("x {} y", infix.symbol), infix.op, infix.is_mirrored));
        let calls = Binary::ALL.iter().filter_map(|&op| match op.written() {
            Written::Call { call, .. } => {
                Some((format!("{}(x, y)", call.split_once('(')?.0), op, false))
            }
            _ => None,
        });
        for (text, op, is_mirrored) in infixes.chain(calls) {
            let ops = Expression::compile(&text, &scope).unwrap().ops.raw;
            assert!(
                matches!(ops[2], Op::Binary(found, a, b) if found == op && (a > b) == is_mirrored),
                "{text}"
            );
        }
    }
}
