//! What a compressor is told in one unit of a sweep: a bound, settings of its own, or both.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::pointwise::Pointwise;
use super::{Bound, Codec, Packed, Positive, Verdict};
use crate::error::{ensure, invalid};
use crate::field::{Field, Values};
use crate::support::text;
use crate::{Error, Result};

/// A value for each name of a compressor's `sweep`.
pub(crate) type Own = Map<String, Value>;

/// A compressor's `sweep`: a list of values for each name.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Swept(Map<String, Value>);

/// One of a config's bounds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Limit {
    #[serde(rename = "rel_bound")]
    Relative(Positive),
    #[serde(rename = "abs_bound")]
    Absolute(Positive),
    /// A fraction of each value's own size.
    #[serde(rename = "pw_rel_bound")]
    Pointwise(Positive),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Setting {
    #[serde(flatten)]
    pub limit: Option<Limit>,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub own: Own,
}

/// The kinds of bound that a codec can be given.
#[derive(Clone, Copy)]
pub(super) struct Takes {
    pub absolute: bool,
    pub pointwise: bool,
}

/// What one field's round trip must keep to.
#[derive(Clone, Copy)]
pub(crate) enum Target {
    Absolute(f64),
    Pointwise(Positive),
    Unbounded,
}

/// A value without the quotes of a string.
pub(super) fn unquoted(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

impl Swept {
    const MOST_POINTS: usize = 10_000;

    /// Every combination, with the last name varying fastest. With no names that is one empty point.
    pub fn points(&self) -> Result<Vec<Own>> {
        let mut points = vec![Own::new()];
        for (name, values) in &self.0 {
            let values = values.as_array().filter(|values| !values.is_empty());
            let values = values
                .ok_or_else(|| invalid!("`sweep.{name}` must be a list of one value or more"))?;
            let count = (points.len() * values.len()) as u128;
            Error::check_limit("the number of settings in `sweep`", count, Swept::MOST_POINTS)?;
            for (place, value) in values.iter().enumerate() {
                ensure!(!value.is_null(), "`sweep.{name}` has a number that is not finite");
                ensure!(!values[..place].contains(value), "`sweep.{name}` has {value} twice");
            }
            let extended = |point: Own| {
                values.iter().map(move |value| {
                    point.clone().into_iter().chain([(name.clone(), value.clone())]).collect()
                })
            };
            points = points.into_iter().flat_map(extended).collect();
        }
        Ok(points)
    }
}

/// Shows no values, since a definition's identity is a hash of its debug form.
impl fmt::Debug for Swept {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_list().entries(self.0.keys()).finish()
    }
}

impl Takes {
    pub fn of(codec: &dyn Codec) -> Takes {
        Takes { absolute: codec.takes_abs_bound(), pointwise: codec.takes_pw_rel_bound() }
    }

    /// Those of the config's bounds that it runs at; a single `None` if it takes no bound.
    pub fn among(self, limits: &[Limit]) -> Result<Vec<Option<Limit>>> {
        if !self.absolute && !self.pointwise {
            return Ok(vec![None]);
        }
        let suits = |limit: &&Limit| self.absolute || matches!(limit, Limit::Pointwise(_));
        let suitable: Vec<_> = limits.iter().filter(suits).copied().map(Some).collect();
        ensure!(
            !suitable.is_empty(),
            "it needs a bound, and the config lists no {}`pw_rel_bounds`",
            if self.absolute { "`rel_bounds`, `abs_bounds` or " } else { "" }
        );
        Ok(suitable)
    }
}

impl Setting {
    /// A name for each one's series: those that differ only in the size of one kind of bound or,
    /// with no bound, only in the swept number that has the most values.
    pub fn series(settings: &[&Setting]) -> Vec<String> {
        let count = |name: &&String| {
            let numbers = settings.iter().filter_map(|setting| setting.own.get(*name)?.as_f64());
            numbers.map(f64::to_bits).collect::<BTreeSet<_>>().len()
        };
        let names = settings.iter().take(1).flat_map(|setting| setting.own.keys());
        let knob = names.filter(|name| count(name) > 0).max_by_key(count);
        let name = |setting: &&Setting| {
            let kind = setting.limit.as_ref().map(std::mem::discriminant);
            let fixed =
                setting.own.iter().filter(|(name, _)| kind.is_some() || Some(*name) != knob);
            format!("{kind:?} {:?}", Vec::from_iter(fixed))
        };
        settings.iter().map(name).collect()
    }

    pub fn rel_bound(&self) -> Option<f64> {
        match self.limit {
            Some(Limit::Relative(bound)) => Some(bound.get()),
            _ => None,
        }
    }
}

impl Limit {
    pub fn value(self) -> Positive {
        let (Limit::Relative(bound) | Limit::Absolute(bound) | Limit::Pointwise(bound)) = self;
        bound
    }
}

impl Target {
    pub fn new(limit: Option<Limit>, field: &Field) -> Target {
        match limit {
            Some(Limit::Relative(bound)) => {
                Target::Absolute(Bound::Relative(bound).absolute(field))
            }
            Some(Limit::Absolute(bound)) => Target::Absolute(bound.get()),
            Some(Limit::Pointwise(bound)) => Target::Pointwise(bound),
            None => Target::Unbounded,
        }
    }

    pub fn abs_bound(self) -> Option<f64> {
        match self {
            Target::Absolute(bound) => Some(bound),
            _ => None,
        }
    }

    pub fn pack(self, codec: &dyn Codec, field: &Field) -> Result<Packed> {
        let abs_bound = self.abs_bound().unwrap_or(field.span().min(f64::MAX));
        self.through(codec, |codec| Packed::new(codec, field, abs_bound))
    }

    pub fn unpack(self, codec: &dyn Codec, packed: &Packed) -> Result<Values> {
        self.through(codec, |codec| packed.unpack(codec))
    }

    pub fn verdict(self, original: &Values, decompressed: &Values) -> Verdict {
        match self {
            Target::Absolute(bound) => Verdict::of(original, decompressed, bound),
            Target::Pointwise(bound) => Verdict::pointwise(original, decompressed, bound.get()),
            Target::Unbounded => Verdict::KEPT,
        }
    }

    fn through<T>(self, codec: &dyn Codec, call: impl FnOnce(&dyn Codec) -> T) -> T {
        match self {
            Target::Pointwise(bound) => call(&Pointwise { codec, bound }),
            _ => call(codec),
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let own = self.own.iter().map(|(name, value)| format!("{name}={}", unquoted(value)));
        let limit = self.limit.map(|limit| match limit {
            Limit::Relative(bound) => format!("rel={bound}"),
            Limit::Absolute(bound) => format!("abs={bound}"),
            Limit::Pointwise(bound) => format!("pw_rel={bound}"),
        });
        let parts = text::join(own.chain(limit), " ");
        formatter.pad(if parts.is_empty() { "fixed" } else { &parts })
    }
}
