//! A program that speaks version 5 of libpressio's external-compressor protocol.

use std::ffi::OsString;
use std::fs::{self, File};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::definition::{Context, Definition};
use super::program::{self, Runner, Scratch};
use super::setting::{Own, Swept, Takes, unquoted};
use super::stopwatch::{Overhead, OwnTime};
use super::template::Placeholders;
use super::{Codec, Layout, Positive};
use crate::error::ensure;
use crate::field::{Dtype, Values};
use crate::support::bytes::{Reader, Writer, damaged};
use crate::support::files;
use crate::{Error, Result};

/// Opens a stream that is more than a row of bytes, and so has its [`Form`] stored before it.
const FRAMED: &[u8] = b"pressio\0";
/// An answer is a few lines, so more than this is not read.
const MOST_ANSWER_BYTES: u64 = 1 << 20;

/// A config's `[libpressio.NAME]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Libpressio {
    command: Vec<String>,
    options: Option<Map<String, Value>>,
    timeout_s: Option<Positive>,
    ranks: Option<[usize; 2]>,
    version: Option<String>,
    time: Option<OwnTime>,
    #[serde(default)]
    sweep: Swept,
}

struct Wrapper {
    definition: Libpressio,
    own: Own,
    runner: Runner,
    takes: Takes,
    overhead: Overhead,
}

/// A buffer's type and extents, fastest first.
#[derive(PartialEq, Serialize, Deserialize)]
struct Form {
    dtype: String,
    dims: Vec<usize>,
}

impl Libpressio {
    /// The command, and the JSON for `--options`.
    fn filled(&self, placeholders: &mut Placeholders, own: &Own) -> Result<(Vec<OsString>, Value)> {
        let options = match &self.options {
            Some(options) => json!(options),
            None if own.is_empty() => json!({"pressio:abs": "{abs_bound}"}),
            None => json!({}),
        };
        Ok((placeholders.arguments(&self.command)?, placeholders.value(&options)?))
    }
}

impl Definition for Libpressio {
    fn sweep(&self) -> &Swept {
        &self.sweep
    }

    fn programs(&self) -> Vec<&str> {
        self.command.iter().take(1).map(String::as_str).collect()
    }

    fn files(&self, folder: &Path) -> Vec<PathBuf> {
        program::files(folder, &self.command)
    }

    fn build(&self, own: &Own, context: &Context) -> Result<Arc<dyn Codec>> {
        ensure!(!self.command.is_empty(), "`command` must be a list that starts with a program");
        let mut placeholders = Placeholders::for_checking()?.with(own);
        self.filled(&mut placeholders, own)?;
        Ok(Arc::new(Wrapper {
            definition: self.clone(),
            own: own.clone(),
            runner: context.runner(self.timeout_s),
            takes: placeholders.conclude(own)?,
            overhead: Overhead::default(),
        }))
    }
}

impl Form {
    fn of(layout: &Layout) -> Form {
        let dtype = if layout.dtype == Dtype::F32 { "float" } else { "double" };
        Form { dtype: dtype.into(), dims: layout.shape.extents().iter().rev().copied().collect() }
    }

    fn bytes(dims: &[usize]) -> Form {
        Form { dtype: "byte".into(), dims: dims.into() }
    }

    /// `side` is `i` for the input and `o` for the output.
    fn flags(&self, side: char) -> impl Iterator<Item = String> {
        let dims = self.dims.iter().map(move |dim| [format!("--{side}dim"), dim.to_string()]);
        [[format!("--{side}type"), self.dtype.clone()]].into_iter().chain(dims).flatten()
    }
}

/// The path and the form of the first output, from what the program printed.
fn parse_answer(answer: &str) -> std::result::Result<(String, Form), String> {
    let (first, rest) = answer.split_once('\n').unwrap_or((answer, ""));
    let entries: Vec<(String, String)> = match first.trim_end().strip_prefix("external:api=") {
        Some("1" | "2" | "3" | "4" | "5") => {
            let pairs = rest.lines().filter_map(|line| line.split_once('='));
            pairs.map(|(key, value)| (key.into(), value.into())).collect()
        }
        Some("json:1") => {
            let object: Map<String, Value> = serde_json::from_str(rest)
                .map_err(|cause| format!("its answer is not a JSON object: {cause}"))?;
            let spread = |(key, value): (String, Value)| {
                let items = value.as_array().cloned().unwrap_or_else(|| vec![value]);
                items.into_iter().map(move |item| (key.clone(), unquoted(&item)))
            };
            object.into_iter().flat_map(spread).collect()
        }
        _ => return Err(format!("its first line must be `external:api=5`, not `{first:.80}`")),
    };
    let all = |name: &str| {
        let key = format!("output:0:{name}");
        let found = entries.iter().filter(|(known, _)| *known == key);
        let values: Vec<&str> = found.map(|(_, value)| value.as_str()).collect();
        if values.is_empty() { Err(format!("it printed no `{key}`")) } else { Ok(values) }
    };
    // libpressio reads every number as a double.
    let extent = |text: &str| {
        let number = text.trim().parse().ok().filter(|dim: &f64| *dim >= 0.0 && dim.fract() == 0.0);
        number.map(|dim| dim as usize).ok_or_else(|| format!("`{text}` is not an extent"))
    };
    let path = all("path")?[0].to_owned();
    let dims = all("dims")?.into_iter().map(extent).collect::<std::result::Result<_, _>>()?;
    Ok((path, Form { dtype: all("dtype")?[0].into(), dims }))
}

impl Wrapper {
    /// Runs the program once, and passes the buffer that it made to `read`.
    fn run<T>(
        &self,
        mode: &str,
        contents: &[u8],
        [input, output]: [Form; 2],
        layout: &Layout,
        read: impl FnOnce(Vec<u8>, Form) -> std::result::Result<T, String>,
    ) -> Result<T> {
        self.overhead.of(|| {
            let scratch = Scratch::holding(contents)?;
            let mut placeholders = Placeholders::of(layout).with(&self.own);
            let (mut arguments, options) = self.definition.filled(&mut placeholders, &self.own)?;
            let options = options.to_string();
            let fixed =
                ["--api", "5", "--mode", mode, "--config_name", "external", "--options", &options];
            arguments.extend(fixed.map(OsString::from));
            arguments.extend(input.flags('i').chain(output.flags('o')).map(OsString::from));
            for (flag, path) in [("--input", &scratch.input), ("--output", &scratch.output)] {
                arguments.extend([flag.into(), path.into()]);
            }
            let create = |path: &Path| File::create(path).map_err(Error::io("write", path));
            let stdout = scratch.path().join("answer");
            create(&scratch.output)?;
            let (ended, printed) = self.runner.run(&arguments, &scratch, Some(create(&stdout)?))?;
            let answer =
                String::from_utf8_lossy(&files::head(&stdout, MOST_ANSWER_BYTES)?).into_owned();
            let made = parse_answer(&answer).and_then(|(path, form)| {
                let bytes = fs::read(self.runner.folder.join(&path))
                    .map_err(|cause| format!("cannot read its output {path}: {cause}"))?;
                if bytes.is_empty() { Err("it wrote no output".into()) } else { read(bytes, form) }
            });
            let made = made.map_err(|reason| Error::Codec(ended.after(reason)))?;
            Ok((made, OwnTime::read(self.definition.time.as_ref(), &(printed + &answer))?))
        })
    }
}

impl Codec for Wrapper {
    fn version(&self) -> String {
        self.definition.version.clone().unwrap_or_else(|| "external".into())
    }

    fn ranks(&self) -> RangeInclusive<usize> {
        program::ranks(self.definition.ranks)
    }

    fn takes_abs_bound(&self) -> bool {
        self.takes.absolute
    }

    fn takes_pw_rel_bound(&self) -> bool {
        self.takes.pointwise
    }

    fn overhead_s(&self) -> Option<f64> {
        self.overhead.seconds()
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        let forms = [Form::of(layout), Form::bytes(&[])];
        self.run("compress", values.as_bytes(), forms, layout, |mut bytes, form| {
            if let ("byte", &[length]) = (&*form.dtype, &*form.dims) {
                if length > bytes.len() {
                    return Err(format!("it announced {length} bytes and wrote {}", bytes.len()));
                }
                bytes.truncate(length);
                if !bytes.starts_with(FRAMED) {
                    return Ok(bytes);
                }
            }
            let mut writer = Writer(FRAMED.into());
            writer.section(json!(form).to_string().as_bytes());
            writer.raw(&bytes);
            Ok(writer.0)
        })
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        let (form, bytes) = match stream.strip_prefix(FRAMED).map(Reader) {
            Some(mut reader) => {
                let form = serde_json::from_slice(reader.section()?);
                (form.map_err(|_| damaged("its stream's type is unreadable"))?, reader.0)
            }
            None => (Form::bytes(&[stream.len()]), stream),
        };
        self.run("decompress", bytes, [form, Form::of(layout)], layout, |bytes, form| {
            match Form::of(layout).dtype {
                wanted if wanted == form.dtype => layout.values_from(&bytes),
                wanted => Err(format!("returned values of type {}, not {wanted}", form.dtype)),
            }
        })
    }
}
