//! The further measures of distortion in the table of round trips.

use crate::report::results::TripRow;
use crate::report::table::Builder;

pub(super) fn columns(table: Builder<TripRow>) -> Builder<TripRow> {
    table
}
