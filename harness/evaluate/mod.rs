//! Judging a round trip: its distortion, and how well each model predicted its QoIs' errors.

pub mod advice;
mod block_spread;
mod coverage;
mod distortion;
mod draw;
mod dssim;
mod error_curves;
mod evaluator;
mod experiments;
mod memo;
mod picture;
mod places;
mod plane;
mod score;
mod size;
mod ssim;
mod timing;
mod trip;
mod truth;

pub(crate) use advice::{Advice, Candidate, Request};
pub(crate) use block_spread::{BlockSpread, Percentiles};
pub(crate) use coverage::{Coverage, Share};
pub(crate) use distortion::{Distortion, Measures};
pub(crate) use draw::Draw;
pub(crate) use error_curves::ErrorCurves;
pub(crate) use evaluator::{Evaluator, Inputs};
pub(crate) use experiments::{ErrorMap, Exceedance, FieldPair, shuffle_errors};
pub(crate) use memo::Memo;
pub(crate) use picture::{Picture, Slice};
pub(crate) use plane::{Plane, Raster};
pub(crate) use score::Score;
pub(crate) use size::Size;
pub(crate) use timing::Timing;
pub(crate) use trip::Trip;
