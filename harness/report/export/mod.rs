//! One file for each format. In all of them, a user's text stays text.

pub(super) mod csv;
pub(super) mod latex;
pub(super) mod markdown;
