//! The options that a config gives a codec.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::Result;
use crate::error::{ensure, invalid};
use crate::support::text;

/// The keys of a `[variant.NAME]`, at one point of its sweep. Any that the codec does not take is refused.
#[derive(Debug)]
pub struct Options {
    given: Map<String, Value>,
    asked: Vec<String>,
}

impl Options {
    pub(super) fn new(given: Map<String, Value>) -> Options {
        Options { given, asked: Vec::new() }
    }

    /// The option of this name, if it was given.
    pub fn take<T: DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>> {
        self.asked.push(name.to_owned());
        let parse = |value: Value| {
            T::deserialize(&value)
                .map_err(|cause| invalid!("`{name}` cannot be {value}: {cause}").because(cause))
        };
        self.given.shift_remove(name).map(parse).transpose()
    }

    /// Like [`Options::take`], for a number that must lie in a range.
    pub fn take_within<T>(
        &mut self,
        name: &str,
        range: std::ops::RangeInclusive<T>,
    ) -> Result<Option<T>>
    where
        T: DeserializeOwned + PartialOrd + std::fmt::Display,
    {
        match self.take(name)? {
            Some(value) if !range.contains(&value) => Err(invalid!(
                "`{name}` must be from {} to {}, not {value}",
                range.start(),
                range.end()
            )),
            value => Ok(value),
        }
    }

    pub(super) fn refuse_the_rest(self) -> Result<()> {
        let known = self.asked.iter().map(String::as_str);
        match self.given.keys().next() {
            Some(name) => Err(invalid!("{}", text::unknown("option", name, known))),
            None => Ok(()),
        }
    }
}

/// The one of a codec's modes that was given, if any.
#[cfg_attr(not(any(feature = "sz3", feature = "sperr", feature = "zfp")), expect(dead_code))]
pub(super) fn one_mode<T, const N: usize>(modes: [(&str, Option<T>); N]) -> Result<Option<T>> {
    let mut given: Vec<(&str, T)> =
        modes.into_iter().filter_map(|(name, mode)| Some((name, mode?))).collect();
    ensure!(given.len() < 2, "`{}` and `{}` are different modes; give one", given[0].0, given[1].0);
    Ok(given.pop().map(|(_, mode)| mode))
}
