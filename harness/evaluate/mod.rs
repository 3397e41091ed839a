//! Judging a round trip: its distortion, and how well each model predicted its QoIs' errors.

mod advice;
mod coverage;
mod distortion;
mod experiments;
mod memo;
mod places;
mod protocol;
mod score;
mod ssim;
mod timing;

pub(crate) use advice::{Advice, Candidate, Request};
pub(crate) use coverage::{Coverage, Share};
pub(crate) use distortion::{Distortion, Measures};
pub(crate) use experiments::{ErrorMap, Exceedance, FieldPair, shuffle_errors};
pub(crate) use memo::Memo;
pub(crate) use protocol::{Evaluator, Inputs, Size, Timing, Trip};
pub(crate) use score::Score;
