//! A compressor that is a pair of commands, run without a shell.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Codec, Layout, Positive};
use crate::error::{ensure, invalid};
use crate::field::{Dtype, Shape, Values};
use crate::support::process::{self, Ended};
use crate::support::text;
use crate::{Error, Result};

/// A config's `[external.NAME]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct External {
    compress: Vec<String>,
    decompress: Vec<String>,
    timeout_s: Option<Positive>,
    /// The fewest and the most axes that it takes.
    ranks: Option<[usize; 2]>,
    version: Option<String>,
    /// More placeholders.
    #[serde(default)]
    params: BTreeMap<String, serde_json::Value>,
}

pub(super) struct Commands {
    pub external: External,
    /// The config's folder, where the commands run.
    pub folder: PathBuf,
    pub default_timeout_s: f64,
}

impl Commands {
    /// Checks the placeholders before any work is done.
    pub fn validate(&self) -> Result<()> {
        let layout = Layout::new(Shape::new(&[2])?, Dtype::F32, Positive::new(1.0)?);
        for (step, template) in
            [("compress", &self.external.compress), ("decompress", &self.external.decompress)]
        {
            for needed in ["{input}", "{output}"] {
                ensure!(
                    template.iter().any(|argument| argument.contains(needed)),
                    "`{step}` must be a list of arguments that uses {needed}"
                );
            }
            self.arguments(template, &layout, Path::new(""), Path::new(""))?;
        }
        Ok(())
    }

    /// The program and the files among the arguments: if one changes, results are stale.
    pub fn files(&self) -> Vec<PathBuf> {
        let of_command = |command: &Vec<String>| {
            let named = command
                .iter()
                .map(|argument| self.folder.join(argument))
                .filter(|path| path.is_file());
            named.chain(command.first().and_then(|program| self.find(program))).collect::<Vec<_>>()
        };
        [&self.external.compress, &self.external.decompress]
            .into_iter()
            .flat_map(of_command)
            .collect()
    }

    pub fn missing_program(&self) -> Option<String> {
        let mut programs = [&self.external.compress, &self.external.decompress]
            .into_iter()
            .filter_map(|command| command.first());
        programs.find(|program| !program.contains('{') && self.find(program).is_none()).cloned()
    }

    /// A bare name is looked for on the path, and any other from the config's folder.
    fn find(&self, program: &str) -> Option<PathBuf> {
        let search_path = std::env::var_os("PATH").unwrap_or_default();
        let folders = if program.contains('/') {
            vec![self.folder.clone()]
        } else {
            std::env::split_paths(&search_path).collect()
        };
        folders.into_iter().map(|folder| folder.join(program)).find(|path| path.is_file())
    }

    fn arguments(
        &self,
        template: &[String],
        layout: &Layout,
        input: &Path,
        output: &Path,
    ) -> Result<Vec<OsString>> {
        let slowest_first: Vec<OsString> =
            layout.shape.extents().iter().map(|extent| extent.to_string().into()).collect();
        let fastest_first: Vec<OsString> = slowest_first.iter().rev().cloned().collect();
        let one = |value: &dyn ToString| vec![OsString::from(value.to_string())];
        let mut known: Vec<(&str, Vec<OsString>)> = vec![
            ("input", vec![input.into()]),
            ("output", vec![output.into()]),
            ("abs_bound", one(&layout.abs_bound)),
            ("shape", one(&layout.shape)),
            ("shape_fastest_first", vec![fastest_first.join("x".as_ref())]),
            ("dims", slowest_first),
            ("dims_fastest_first", fastest_first),
            ("rank", one(&layout.shape.rank())),
            ("dtype", one(&layout.dtype)),
        ];
        for (name, value) in &self.external.params {
            ensure!(
                known.iter().all(|(known, _)| known != name),
                "the parameter `{name}` has a built-in placeholder's name"
            );
            known.push((name, value.as_str().map_or_else(|| one(value), |text| one(&text))));
        }
        let mut arguments = Vec::new();
        for argument in template {
            arguments.extend(expand(argument, &known)?);
        }
        Ok(arguments)
    }

    /// Runs one command on `contents`, and returns the file that it wrote.
    fn run(
        &self,
        template: &[String],
        contents: &[u8],
        layout: &Layout,
    ) -> Result<(Vec<u8>, Ended)> {
        let scratch =
            tempfile::tempdir().map_err(Error::io("create a folder in", &std::env::temp_dir()))?;
        let (input, output) = (scratch.path().join("input"), scratch.path().join("output"));
        std::fs::write(&input, contents).map_err(Error::io("write", &input))?;
        let arguments = self.arguments(template, layout, &input, &output)?;
        let (program, name) = (Path::new(&arguments[0]), arguments[0].display());
        let mut command = Command::new(if program.components().count() > 1 {
            self.folder.join(program)
        } else {
            program.into()
        });
        command
            .args(&arguments[1..])
            .current_dir(&self.folder)
            .env("TMPDIR", scratch.path())
            .stdin(Stdio::null());
        let timeout_s = self.external.timeout_s.map_or(self.default_timeout_s, Positive::get);
        let ended = process::supervise(command, Duration::try_from_secs_f64(timeout_s).ok());
        let ended = ended.map_err(|cause| Error::Codec(format!("cannot run `{name}`: {cause}")))?;
        match ended.status {
            None => {
                Err(Error::Timeout(ended.after(format!("`{name}` timed out after {timeout_s} s"))))
            }
            Some(status) if !status.success() => {
                Err(Error::Codec(format!("`{name}` {}", ended.describe())))
            }
            Some(_) => match std::fs::read(&output) {
                Ok(bytes) if !bytes.is_empty() => Ok((bytes, ended)),
                _ => Err(Error::Codec(ended.after(format!("`{name}` wrote no output")))),
            },
        }
    }
}

/// Fills in each `{name}`. A list that is a whole argument becomes several. `{{name}}` is a literal
/// `{name}`, and other braces, as in `${HOME}` or JSON, are left alone.
fn expand(argument: &str, known: &[(&str, Vec<OsString>)]) -> Result<Vec<OsString>> {
    let (mut expanded, mut rest) = (OsString::new(), argument);
    while let Some((before, after)) = rest.split_once('{') {
        let is_name = |(name, _): &(&str, &str)| {
            !name.is_empty() && name.chars().all(|next| next.is_alphanumeric() || next == '_')
        };
        expanded.push(before);
        if let Some((name, tail)) =
            after.strip_prefix('{').and_then(|inner| inner.split_once("}}")).filter(is_name)
        {
            expanded.push(format!("{{{name}}}"));
            rest = tail;
        } else if let Some((name, tail)) =
            after.split_once('}').filter(is_name).filter(|_| !before.ends_with('$'))
        {
            let unknown = || {
                invalid!(
                    "{}",
                    text::unknown("placeholder", name, known.iter().map(|(name, _)| *name))
                )
            };
            let (_, values) = known.iter().find(|(known, _)| *known == name).ok_or_else(unknown)?;
            if argument.len() == name.len() + 2 {
                return Ok(values.clone());
            }
            expanded.push(values.join(",".as_ref()));
            rest = tail;
        } else {
            expanded.push("{");
            rest = after;
        }
    }
    expanded.push(rest);
    Ok(vec![expanded])
}

impl Codec for Commands {
    fn version(&self) -> String {
        self.external.version.clone().unwrap_or_else(|| "external".into())
    }

    fn ranks(&self) -> RangeInclusive<usize> {
        self.external.ranks.map_or(1..=4, |[fewest, most]| fewest..=most)
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        Ok(self.run(&self.external.compress, values.as_bytes(), layout)?.0)
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        let (bytes, ended) = self.run(&self.external.decompress, stream, layout)?;
        layout.values_from(&bytes).map_err(|reason| Error::Codec(ended.after(reason)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn placeholders_expand_once_and_other_braces_stay() {
        let known = [("dims", vec!["3".into(), "4".into()]), ("mode", vec!["{dims}; x".into()])];
        assert_eq!(expand("{dims}", &known).unwrap(), ["3", "4"]);
        assert_eq!(expand("-d={dims}/{mode}", &known).unwrap(), ["-d=3,4/{dims}; x"]);
        assert_eq!(
            expand(r#"{"a": [{dims}]} ${HOME} {{dims}}"#, &known).unwrap(),
            [r#"{"a": [3,4]} ${HOME} {dims}"#]
        );
        assert!(expand("{dim}", &known).unwrap_err().to_string().contains("did you mean `dims`"));
    }
}
