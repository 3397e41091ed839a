//! The compressors that are compiled in. Each is a file here and a line of the table.

use super::entry::{Entry, Origin};

/// Declares each compressor's file, whose name is the compressor's, and `all`.
macro_rules! compressors {
    ($($(#[$feature:meta])? $file:ident::$codec:ident as $origin:ident,)*) => {
        $($(#[$feature])? mod $file;)*

        pub(super) fn all() -> Vec<Entry> {
            vec![$(
                $(#[$feature])?
                Entry::new(stringify!($file), Origin::$origin, $file::$codec::default()),
            )*]
        }
    };
}

compressors! {
    #[cfg(feature = "sz3")] sz3::Sz3 as BuiltIn,
    #[cfg(feature = "sperr")] sperr::Sperr as BuiltIn,
    #[cfg(feature = "zfp")] zfp::Zfp as BuiltIn,
    bitround::BitRound as Baseline,
    lossless::Lossless as Baseline,
}
