//! The mean error at each place in a tile of 4 cells along the last three axes.

use std::array::from_fn;

use crate::Result;
use crate::field::{Cuboid, Index, indices};
use crate::metadata::quantiser::Quantiser;
use crate::support::bytes::{Reader, Writer};

const PLACES: usize = 64;
/// Steps of 1/15, from -1 to 1. The regression gives the pattern its size.
const ENTRIES: Quantiser = Quantiser::linear(5, -1.0, 1.0 / 15.0);

#[derive(Clone, Debug)]
pub(super) struct Phases([f32; PLACES]);

/// The sum and count of the errors at each place.
pub(super) struct PhaseSums([[f64; 2]; PLACES]);

fn place(cell: Index) -> usize {
    cell[1] % 4 * 16 + cell[2] % 4 * 4 + cell[3] % 4
}

impl Phases {
    pub const NONE: Phases = Phases([0.0; PLACES]);

    pub fn at(&self, cell: Index) -> f32 {
        self.0[place(cell)]
    }

    pub fn write(&self, writer: &mut Writer) {
        ENTRIES.write(writer, &self.0);
    }

    pub fn read(reader: &mut Reader) -> Result<Phases> {
        ENTRIES.read_array(reader).map(Phases)
    }
}

impl PhaseSums {
    pub const ZERO: PhaseSums = PhaseSums([[0.0; 2]; PLACES]);

    pub fn add(&mut self, cuboid: &Cuboid, errors: &[f32]) {
        let [a, b, c, length] = cuboid.extents();
        for (step, row) in indices([a, b, c, 1]).zip(errors.chunks_exact(length)) {
            let [a, b, c, first] = from_fn(|axis| cuboid.start[axis] + step[axis]);
            for (&error, d) in row.iter().zip(first..).filter(|(error, _)| error.is_finite()) {
                let [sum, count] = &mut self.0[place([a, b, c, d])];
                (*sum, *count) = (*sum + f64::from(error), *count + 1.0);
            }
        }
    }

    /// Each place's mean less the field's, over the largest such difference.
    pub fn pattern(&self) -> Phases {
        let [total, cells] =
            self.0.iter().fold([0.0; 2], |[a, b], [sum, count]| [a + sum, b + count]);
        let means =
            self.0.map(|[sum, count]| if count > 0.0 { sum / count - total / cells } else { 0.0 });
        let largest = means.iter().fold(f64::MIN_POSITIVE, |largest, mean| mean.abs().max(largest));
        Phases(means.map(|mean| ENTRIES.round(mean / largest)))
    }
}
