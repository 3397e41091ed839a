//! Where a file's header and arrays lie.

/// Where an array lies in a file, in C order.
#[derive(Clone, Default)]
pub(super) struct Place {
    pub start: u64,
    /// The bytes from one step of the first axis to the next, if other arrays lie between.
    pub record: Option<u64>,
}

/// A file before its values are written.
pub(super) struct Layout {
    pub header: Vec<u8>,
    pub places: Vec<Place>,
    pub size: u64,
}
