//! A quantile of values that arrive a chunk at a time.

/// Keeps only what its fraction needs, which for an extreme is one value.
pub(super) struct Quantile {
    fraction: f64,
    values: Vec<f64>,
    is_undefined: bool,
}

impl Quantile {
    pub fn new(fraction: f64) -> Quantile {
        Quantile { fraction, values: Vec::new(), is_undefined: false }
    }

    pub fn add(&mut self, values: &[f64]) {
        self.is_undefined |= values.iter().fold(false, |any, value| any | value.is_nan());
        let all = self.values.iter().chain(values).copied();
        match self.fraction {
            0.0 => self.values = Vec::from_iter(all.reduce(f64::min)),
            1.0 => self.values = Vec::from_iter(all.reduce(f64::max)),
            _ => self.values.extend_from_slice(values),
        }
    }

    /// NaN if any value was. There must have been one.
    pub fn value(mut self) -> f64 {
        self.estimate().0
    }

    /// The value, and the most that rounding can move it, here or in NumPy.
    pub fn estimate(&mut self) -> (f64, f64) {
        if self.is_undefined {
            return (f64::NAN, 0.0);
        }
        let position = self.fraction * (self.values.len() - 1) as f64;
        let (smaller, &mut below, larger) =
            self.values.select_nth_unstable_by(position as usize, f64::total_cmp);
        let before = smaller.iter().copied().reduce(f64::max).unwrap_or(below);
        let above = larger.iter().copied().reduce(f64::min).unwrap_or(below);
        if before == above {
            return (below, 0.0);
        }
        let value = if position.fract() == 0.0 {
            below
        } else {
            below + (above - below) * position.fract()
        };
        (value, 4.0 * f64::EPSILON * (value.abs() + (position + 1.0) * (above - before)))
    }
}
