//! A chain of numcodecs codecs, in a Python process that lives as long as the codec does.
//!
//! A request and its reply are each a line of JSON and then `length` bytes. They pass over a socket
//! that `worker.py` hides from the codecs, which may therefore print and read as they like.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::ops::RangeInclusive;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::definition::{Context, Definition};
use super::program::{self, Runner};
use super::setting::{Own, Swept, Takes};
use super::stopwatch::Overhead;
use super::template::Placeholders;
use super::{Codec, Layout, Positive, python_sources};
use crate::error::ensure;
use crate::field::Values;
use crate::support::process::{self, Resident};
use crate::{Error, Result};

const WORKER: &str = include_str!("worker.py");

/// A config's `[numcodecs.NAME]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Numcodecs {
    python: Option<String>,
    codecs: Vec<Map<String, Value>>,
    timeout_s: Option<Positive>,
    ranks: Option<[usize; 2]>,
    version: Option<String>,
    #[serde(default)]
    sweep: Swept,
}

struct Chain {
    definition: Numcodecs,
    own: Own,
    runner: Runner,
    takes: Takes,
    overhead: Overhead,
    /// Started by the first call, and again after a crash or a time-out.
    python: Mutex<Option<Python>>,
    version: OnceLock<String>,
}

struct Python {
    process: Resident,
    socket: BufReader<UnixStream>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Reply {
    Raised { error: String },
    Done { length: usize, seconds: f64, cpu_seconds: f64, peak_bytes: usize, version: String },
}

impl Numcodecs {
    fn python(&self) -> &str {
        self.python.as_deref().unwrap_or("python3")
    }
}

impl Definition for Numcodecs {
    fn sweep(&self) -> &Swept {
        &self.sweep
    }

    fn programs(&self) -> Vec<&str> {
        vec![self.python()]
    }

    /// The user's own modules, and the record of each package in the interpreter's environment.
    fn files(&self, folder: &Path) -> Vec<PathBuf> {
        let python = program::find(folder, self.python());
        let ids = self.codecs.iter().filter_map(|codec| codec.get("id")?.as_str());
        let places = ids.filter_map(|id| Some(id.rsplit_once(':')?.0));
        let records = python_sources::installed(python.as_deref(), "*.dist-info/RECORD");
        [python_sources::of(folder, python.as_deref(), places), records].concat()
    }

    fn build(&self, own: &Own, context: &Context) -> Result<Arc<dyn Codec>> {
        let has_id = |codec: &Map<String, Value>| codec.get("id").is_some_and(Value::is_string);
        ensure!(
            !self.codecs.is_empty() && self.codecs.iter().all(has_id),
            r#"`codecs` must be a list of tables that each have an `id`, such as [{{ id = "zstd" }}]"#
        );
        let mut placeholders = Placeholders::for_checking()?.with(own);
        placeholders.value(&json!(self.codecs))?;
        Ok(Arc::new(Chain {
            definition: self.clone(),
            own: own.clone(),
            runner: context.runner(self.timeout_s),
            takes: placeholders.conclude(own)?,
            overhead: Overhead::default(),
            python: Mutex::default(),
            version: OnceLock::new(),
        }))
    }
}

impl Python {
    fn start(program: &str, runner: &Runner) -> io::Result<Python> {
        let (ours, theirs) = UnixStream::pair()?;
        let timeout = runner.timeout().map(|limit| limit.max(std::time::Duration::from_micros(1)));
        ours.set_read_timeout(timeout).and(ours.set_write_timeout(timeout))?;
        let mut command = runner.command(program.as_ref());
        command.args(["-u", "-B", "-c", WORKER]).stdin(OwnedFd::from(theirs));
        Ok(Python { process: Resident::start(command)?, socket: BufReader::new(ours) })
    }

    fn exchange(&mut self, request: &Value, payload: &[u8]) -> io::Result<(Reply, Vec<u8>)> {
        self.socket.get_mut().write_all(format!("{request}\n").as_bytes())?;
        self.socket.get_mut().write_all(payload)?;
        let (mut line, mut bytes) = (String::new(), Vec::new());
        self.socket.read_line(&mut line)?;
        let reply = serde_json::from_str(&line)?;
        if let Reply::Done { length, .. } = reply {
            bytes.resize(length, 0);
            self.socket.read_exact(&mut bytes)?;
        }
        Ok((reply, bytes))
    }
}

impl Chain {
    /// The bytes that the chain makes of `payload`, and the seconds of its calls alone.
    fn call(&self, step: &str, payload: &[u8], layout: &Layout) -> Result<(Vec<u8>, Option<f64>)> {
        let codecs =
            Placeholders::of(layout).with(&self.own).value(&json!(self.definition.codecs))?;
        let request = json!({
            "step": step,
            "codecs": codecs,
            "shape": layout.shape.extents(),
            "dtype": format!("<f{}", layout.dtype.size()),
            "length": payload.len(),
        });
        let program = self.definition.python();
        let mut kept = self.python.lock().unwrap_or_else(PoisonError::into_inner);
        let mut python =
            kept.take().map_or_else(|| Python::start(program, &self.runner), Ok).map_err(
                |cause| Error::Codec(format!("cannot run `{program}`: {cause}")).because(cause),
            )?;
        let (reply, bytes) = match python.exchange(&request, payload) {
            Ok(answer) => answer,
            Err(cause) if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                let reason = format!("`{step}` timed out after {} s", self.runner.timeout_s);
                return Err(Error::Timeout(python.process.kill().after(reason)));
            }
            Err(_) => {
                return Err(Error::Codec(format!(
                    "`{program}` {}",
                    python.process.wait().describe()
                )));
            }
        };
        *kept = Some(python);
        match reply {
            Reply::Raised { error } => Err(Error::Codec(process::one_line(error.as_bytes()))),
            Reply::Done { seconds, cpu_seconds, peak_bytes, version, .. } => {
                process::account_for_resident(cpu_seconds, peak_bytes);
                self.version.get_or_init(|| version);
                Ok((bytes, Some(seconds)))
            }
        }
    }
}

impl Codec for Chain {
    fn version(&self) -> String {
        let known = self.definition.version.as_ref().or(self.version.get());
        known.map_or("unknown", String::as_str).into()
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
        self.overhead.of(|| self.call("encode", values.as_bytes(), layout))
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        self.overhead.of(|| {
            let (bytes, seconds) = self.call("decode", stream, layout)?;
            Ok((layout.values_from(&bytes).map_err(Error::Codec)?, seconds))
        })
    }
}
