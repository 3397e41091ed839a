//! Error bounds that cannot be built from a bad number.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{ensure, invalid};
use crate::field::Field;
use crate::{Error, Result};

/// A finite number above zero, such as a bound or a tolerance.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Positive(f64);

/// How far a decompressed value may be from its original.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Bound {
    /// In the field's units.
    Absolute(Positive),
    /// As a fraction of the range of the field's valid cells.
    Relative(Positive),
}

impl Positive {
    /// Checks the number.
    pub fn new(value: f64) -> Result<Positive> {
        ensure!(
            value > 0.0 && value.is_finite(),
            "a bound or limit must be a finite number greater than zero, not {value}"
        );
        Ok(Positive(value))
    }

    /// The number.
    pub fn get(self) -> f64 {
        self.0
    }
}

impl Bound {
    /// The bound in the field's units; zero for a relative bound on a constant field.
    pub fn absolute(self, field: &Field) -> f64 {
        self.for_span(field.span())
    }

    /// [`Bound::absolute`] for a field whose values span this much.
    pub(crate) fn for_span(self, span: f64) -> f64 {
        match self {
            Bound::Absolute(bound) => bound.get(),
            Bound::Relative(bound) => (bound.get() * span).min(f64::MAX),
        }
    }
}

impl TryFrom<f64> for Positive {
    type Error = Error;

    fn try_from(value: f64) -> Result<Positive> {
        Positive::new(value)
    }
}

impl FromStr for Positive {
    type Err = Error;

    fn from_str(text: &str) -> Result<Positive> {
        Positive::new(
            text.trim()
                .parse()
                .map_err(|_| invalid!("`{text}` is not a number such as 1e-3 or 0.001"))?,
        )
    }
}

impl fmt::Display for Positive {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(&format!("{:e}", self.0))
    }
}
