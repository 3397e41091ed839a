//! Filling in the placeholders of a command's arguments and of a codec's settings.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;

use serde_json::{Map, Value, json};

use super::setting::{Own, Takes, unquoted};
use super::{Layout, Positive};
use crate::Result;
use crate::error::{ensure, invalid};
use crate::field::{Dtype, Shape};
use crate::support::text as words;

const ABS_BOUND: &str = "abs_bound";
const PW_REL_BOUND: &str = "pw_rel_bound";

/// The placeholders of one call, and which of them have been asked for.
#[derive(Default)]
pub(super) struct Placeholders {
    known: Vec<Placeholder>,
    used: BTreeSet<String>,
}

struct Placeholder {
    name: String,
    /// What it is in a codec's settings.
    value: Value,
    /// What it is on a command line: several arguments if it is a list of extents.
    arguments: Vec<OsString>,
    is_built_in: bool,
}

impl Placeholders {
    pub fn of(layout: &Layout) -> Placeholders {
        let slowest_first = layout.shape.extents().to_vec();
        let fastest_first: Vec<usize> = slowest_first.iter().rev().copied().collect();
        let mut all = Placeholders::default();
        for (name, bound) in
            [(ABS_BOUND, Some(layout.abs_bound)), (PW_REL_BOUND, layout.pw_rel_bound)]
        {
            bound.inspect(|bound| all.add(name, json!(bound), vec![bound.to_string().into()]));
        }
        for (name, value) in [
            ("shape", json!(layout.shape.to_string())),
            ("shape_fastest_first", json!(words::join(&fastest_first, "x"))),
            ("rank", json!(layout.shape.rank())),
            ("dtype", json!(layout.dtype)),
            ("numpy_dtype", json!(format!("float{}", 8 * layout.dtype.size()))),
            ("value_bytes", json!(layout.dtype.size())),
        ] {
            all.add(name, value.clone(), vec![unquoted(&value).into()]);
        }
        for (name, extents) in [("dims", slowest_first), ("dims_fastest_first", fastest_first)] {
            let arguments = extents.iter().map(|extent| extent.to_string().into()).collect();
            all.add(name, json!(extents), arguments);
        }
        all
    }

    /// Those of a made-up array, for checking a definition before any work is done.
    pub fn for_checking() -> Result<Placeholders> {
        let layout = Layout::new(Shape::new(&[2])?, Dtype::F32, Positive::new(1.0)?);
        Ok(Placeholders::of(&Layout { pw_rel_bound: Some(layout.abs_bound), ..layout }))
    }

    pub fn with_files(mut self, input: &Path, output: &Path) -> Placeholders {
        for (name, path) in [("input", input), ("output", output)] {
            self.add(name, json!(path.to_string_lossy()), vec![path.into()]);
        }
        self
    }

    /// Adds a config's own names. They hide built-in ones, so that a new built-in one breaks no config.
    pub fn with(mut self, params: &Map<String, Value>) -> Placeholders {
        for (name, value) in params {
            self.known.retain(|known| known.name != *name);
            self.known.push(Placeholder {
                name: name.clone(),
                value: value.clone(),
                arguments: vec![unquoted(value).into()],
                is_built_in: false,
            });
        }
        self
    }

    fn add(&mut self, name: &str, value: Value, arguments: Vec<OsString>) {
        self.known.push(Placeholder { name: name.into(), value, arguments, is_built_in: true });
    }

    fn get(&mut self, name: &str) -> Result<&Placeholder> {
        self.used.insert(name.to_owned());
        let names = self.known.iter().map(|known| known.name.as_str());
        self.known.iter().find(|known| known.name == name).ok_or_else(|| match name {
            PW_REL_BOUND => invalid!("it takes only a pointwise-relative bound, in a sweep"),
            _ => invalid!("{}", words::unknown("placeholder", name, names)),
        })
    }

    /// Once every template has been filled in: checks that each swept name had an effect, and says which bounds did.
    pub fn conclude(&self, own: &Own) -> Result<Takes> {
        for name in own.keys() {
            ensure!(self.used.contains(name), "it sweeps `{name}`, but never uses {{{name}}}");
        }
        let uses = |name| {
            self.used.contains(name)
                && self.known.iter().any(|known| known.name == name && known.is_built_in)
        };
        let takes = Takes { absolute: uses(ABS_BOUND), pointwise: uses(PW_REL_BOUND) };
        ensure!(
            !(takes.absolute && takes.pointwise),
            "it uses both {{{ABS_BOUND}}} and {{{PW_REL_BOUND}}}; define a compressor for each"
        );
        Ok(takes)
    }

    pub fn arguments(&mut self, templates: &[String]) -> Result<Vec<OsString>> {
        let mut arguments = Vec::new();
        for template in templates {
            match whole_name(template) {
                Some(name) => arguments.extend(self.get(name)?.arguments.clone()),
                None => arguments.push(self.expand(template)?),
            }
        }
        Ok(arguments)
    }

    /// Fills in every string, at any depth. One that is a whole placeholder takes its type.
    pub fn value(&mut self, template: &Value) -> Result<Value> {
        Ok(match template {
            Value::String(template) => match whole_name(template) {
                Some(name) => self.get(name)?.value.clone(),
                None => self.expand(template)?.to_string_lossy().into(),
            },
            Value::Array(items) => {
                items.iter().map(|item| self.value(item)).collect::<Result<_>>()?
            }
            Value::Object(entries) => entries
                .iter()
                .map(|(key, entry)| Ok((key.clone(), self.value(entry)?)))
                .collect::<Result<_>>()?,
            other => other.clone(),
        })
    }

    /// Fills in each `{name}`. `{{name}}` is a literal `{name}`, and other braces, as in `${HOME}` or JSON, are left alone.
    pub fn expand(&mut self, template: &str) -> Result<OsString> {
        let (mut expanded, mut rest) = (OsString::new(), template);
        while let Some((before, after)) = rest.split_once('{') {
            let is_named = |(name, _): &(&str, &str)| is_name(name);
            expanded.push(before);
            if let Some((name, tail)) =
                after.strip_prefix('{').and_then(|inner| inner.split_once("}}")).filter(is_named)
            {
                expanded.push(format!("{{{name}}}"));
                rest = tail;
            } else if let Some((name, tail)) =
                after.split_once('}').filter(is_named).filter(|_| !before.ends_with('$'))
            {
                expanded.push(self.get(name)?.arguments.join(",".as_ref()));
                rest = tail;
            } else {
                expanded.push("{");
                rest = after;
            }
        }
        expanded.push(rest);
        Ok(expanded)
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|next| next.is_alphanumeric() || next == '_')
}

fn whole_name(template: &str) -> Option<&str> {
    template.strip_prefix('{')?.strip_suffix('}').filter(|name| is_name(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn known() -> Placeholders {
        let layout = Layout::new("3x4".parse().unwrap(), Dtype::F32, Positive::new(0.5).unwrap());
        Placeholders::of(&layout).with(json!({"mode": "{dims}; x", "k": 7}).as_object().unwrap())
    }

    #[test]
    fn placeholders_expand_once_and_other_braces_stay() {
        let expand = |template: &str| known().arguments(&[template.into()]);
        assert_eq!(expand("{dims}").unwrap(), ["3", "4"]);
        assert_eq!(expand("-d={dims}/{mode}").unwrap(), ["-d=3,4/{dims}; x"]);
        assert_eq!(
            expand(r#"{"a": [{dims}]} ${HOME} {{dims}}"#).unwrap(),
            [r#"{"a": [3,4]} ${HOME} {dims}"#]
        );
        assert!(expand("{dim}").unwrap_err().to_string().contains("did you mean `dims`"));
    }

    #[test]
    fn a_whole_placeholder_keeps_its_type_at_any_depth() {
        let template = json!([{"a": "{k}", "b": ["{abs_bound}", "{dims}"], "c": "x^{k}"}]);
        let filled = json!([{"a": 7, "b": [0.5, [3, 4]], "c": "x^7"}]);
        assert_eq!(known().value(&template).unwrap(), filled);
    }
}
