//! The compressors that are compiled in. Each is a file here and a line of [`all`].

mod bitround;
mod lossless;
#[cfg(feature = "sperr")]
mod sperr;
#[cfg(feature = "sz3")]
mod sz3;
#[cfg(feature = "zfp")]
mod zfp;

use super::entry::{Entry, Origin};

pub(super) fn all() -> Vec<Entry> {
    vec![
        #[cfg(feature = "sz3")]
        Entry::new("sz3", Origin::BuiltIn, sz3::Sz3::default()),
        #[cfg(feature = "sperr")]
        Entry::new("sperr", Origin::BuiltIn, sperr::Sperr::default()),
        #[cfg(feature = "zfp")]
        Entry::new("zfp", Origin::BuiltIn, zfp::Zfp::default()),
        Entry::new("bitround", Origin::Baseline, bitround::BitRound::default()),
        Entry::new("lossless", Origin::Baseline, lossless::Lossless::default()),
    ]
}
