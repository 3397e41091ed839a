//! One suite of checks that every codec should pass.

use serde::{Deserialize, Serialize};

use super::{Codec, Layout, Positive, Target, adapter};
use crate::field::{Dtype, Shape, Synthetic, Values};
use crate::support::random::Random;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Contents {
    Smooth,
    Noise,
    Constant,
    Zeros,
    MostlyZeros,
    Tiny,
    Huge,
    /// Values near 280 that span about 2, so that the bound is close to their resolution.
    Offset,
}

/// One array, which must come back within its bound if the codec takes one, and the same way twice.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Case {
    contents: Contents,
    shape: Shape,
    dtype: Dtype,
    rel_bound: f64,
}

impl Case {
    pub fn all() -> Result<Vec<Case>> {
        use Contents::*;
        let shapes = ["1000", "37x53", "11x13x17", "5x6x7x9", "2x301", "1x40x1x50", "2x2x9"];
        let by_shape = shapes.map(|shape| (Smooth, shape, 1e-3));
        let by_contents = [Noise, Constant, Zeros, MostlyZeros, Tiny, Huge, Offset]
            .map(|contents| (contents, "24x40", 1e-3));
        let by_bound = [1e-1, 1e-5].map(|bound| (Smooth, "16x20x24", bound));
        let cases = by_shape.into_iter().chain(by_contents).chain(by_bound);
        let in_both_types = cases.flat_map(|(contents, shape, rel_bound)| {
            [Dtype::F32, Dtype::F64]
                .map(|dtype| Ok(Case { contents, shape: shape.parse()?, dtype, rel_bound }))
        });
        in_both_types.collect()
    }

    pub fn title(&self) -> String {
        let contents = match self.contents {
            Contents::Smooth => "smooth",
            Contents::Noise => "noise",
            Contents::Constant => "constant",
            Contents::Zeros => "zeros",
            Contents::MostlyZeros => "mostly zeros",
            Contents::Tiny => "values near 1e-31",
            Contents::Huge => "values near 1e20",
            Contents::Offset => "values near 280",
        };
        format!("{contents}, {} of {}, bound {:e}", self.shape, self.dtype, self.rel_bound)
    }

    pub fn run(&self, codec: &dyn Codec) -> Result<()> {
        let smooth = Synthetic::Velocity.generate(self.shape, 1)?;
        let mut random = Random::new(1);
        let scale = match self.contents {
            Contents::Tiny => 1e-31,
            Contents::Huge => 1e20,
            _ => 1.0,
        };
        let values = smooth.values().iter().map(|value| value / smooth.span()).map(|value| {
            match self.contents {
                Contents::Noise => random.uniform(),
                Contents::Constant => 3.7,
                Contents::Zeros => 0.0,
                Contents::MostlyZeros => (value - 0.2).max(0.0),
                Contents::Offset => 280.0 + 2.0 * value,
                Contents::Smooth | Contents::Tiny | Contents::Huge => scale * value,
            }
        });
        let values = Values::collect(self.dtype, values);
        let mut layout =
            Layout::new(self.shape, self.dtype, Positive::new(self.rel_bound * scale)?);
        let target = if codec.takes_abs_bound() {
            Target::Absolute(layout.abs_bound.get())
        } else if codec.takes_pw_rel_bound() {
            Target::Pointwise(*layout.pw_rel_bound.insert(Positive::new(self.rel_bound)?))
        } else {
            Target::Unbounded
        };
        let stream = adapter::encode(codec, &values, layout)?;
        let restored = adapter::decode(codec, &stream, layout)?;
        let verdict = target.verdict(&values, &restored);
        let fault = if !verdict.status.is_acceptable() {
            verdict.reason()
        } else if !restored.iter().all(f64::is_finite) {
            Some("some values came back NaN or infinite".into())
        } else if adapter::encode(codec, &values, layout)? != stream {
            Some("not deterministic: compressing twice gave two streams".into())
        } else {
            // Another array in between shows up a codec that remembers what its stream should hold.
            let other = Values::collect(self.dtype, values.iter().map(|value| value / 2.0));
            adapter::encode(codec, &other, layout)?;
            (adapter::decode(codec, &stream, layout)?.as_bytes() != restored.as_bytes()).then(|| {
                "not deterministic: decompressing twice gave two arrays; does it keep state outside its stream?".into()
            })
        };
        fault.map_or(Ok(()), |fault| Err(Error::Codec(fault)))
    }
}
