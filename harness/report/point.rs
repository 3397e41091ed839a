//! One unit's place on a curve of rate against quality.

use super::results::Unit;
use crate::codec::Status;

#[derive(Clone, Copy)]
pub(super) struct Point {
    /// In decibels: the PSNR, or `-20 log10` of the QoI's RMS error. Infinite if there is no error.
    pub quality: f64,
    pub bit_rate: f64,
    pub ratio: f64,
    /// To compress and to decompress, in MB/s.
    pub speeds: [f64; 2],
    pub broke_bound: bool,
}

impl Point {
    pub fn of(unit: Unit, fields: &[usize], quality: f64) -> Option<Point> {
        let trips = || fields.iter().map(|&field| &unit.result.trips[field]);
        Some(Point {
            quality,
            bit_rate: unit.bit_rate(fields).filter(|&rate| rate > 0.0)?,
            ratio: unit.ratio(fields)?,
            speeds: unit.speeds(fields)?,
            broke_bound: trips().any(|trip| trip.status == Status::BoundViolated),
        })
    }
}
