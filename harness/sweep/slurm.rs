//! Submitting a sweep's shards as a Slurm job array, with a job for the report after it.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::error::{ensure, invalid};
use crate::support::files;
use crate::{Error, Result};

pub(crate) struct Submission {
    /// The absolute result folder.
    pub out: PathBuf,
    /// The arguments that repeat the sweep from any folder, without its shard.
    pub arguments: Vec<OsString>,
    pub shards: usize,
    pub jobs: Option<usize>,
    pub sbatch_options: Vec<OsString>,
}

impl Submission {
    /// Returns the numbers of the array and of the report's job.
    pub fn submit(&self) -> Result<[String; 2]> {
        let is_array = |option: &OsString| {
            option.as_bytes().starts_with(b"--array") || option.as_bytes().starts_with(b"-a")
        };
        ensure!(
            !self.sbatch_options.iter().any(is_array),
            "topiq sets sbatch's --array itself; choose its size with --shards"
        );
        let program =
            std::env::current_exe().map_err(Error::io("locate", Path::new("the topiq program")))?;
        let here = std::env::current_dir()
            .map_err(Error::io("locate", Path::new("the current folder")))?;
        files::create_dir(&self.out.join("slurm"))?;
        let script = |arguments: &[OsString], unquoted: &str| {
            let words = [program.as_os_str()]
                .into_iter()
                .chain(arguments.iter().map(OsString::as_os_str))
                .map(quote);
            [
                b"#!/bin/sh\ncd ",
                &quote(here.as_os_str())[..],
                b" && exec ",
                &words.collect::<Vec<_>>().join(&b' '),
                unquoted.as_bytes(),
                b"\n",
            ]
            .concat()
        };
        let jobs =
            self.jobs.map_or("${SLURM_CPUS_PER_TASK:-1}".to_owned(), |jobs| jobs.to_string());
        let shard = script(
            &self.arguments,
            &format!(" --shard \"$SLURM_ARRAY_TASK_ID/{}\" --jobs \"{jobs}\"", self.shards),
        );
        let array = self.sbatch(
            "topiq-sweep",
            "shard-%a.log",
            &format!("--array=1-{}", self.shards),
            &shard,
        )?;
        // `afterany`, so that a failed shard still gets a report that names it.
        let report = script(&["report".into(), self.out.clone().into()], "");
        let report = self.sbatch(
            "topiq-report",
            "report.log",
            &format!("--dependency=afterany:{array}"),
            &report,
        );
        Ok([
            array.clone(),
            report.map_err(|error| {
                invalid!("the shards are job {array}, but their report was not submitted: {error}")
            })?,
        ])
    }

    /// The user's options come after our defaults, which they override, and before `essential`.
    fn sbatch(&self, name: &str, log: &str, essential: &str, script: &[u8]) -> Result<String> {
        let mut output = OsString::from("--output=");
        let folder = self
            .out
            .as_os_str()
            .as_bytes()
            .split(|&byte| byte == b'%')
            .collect::<Vec<_>>()
            .join(&b"%%"[..]);
        output.push(Path::new(OsStr::from_bytes(&folder)).join("slurm").join(log));
        let mut command = Command::new("sbatch");
        command
            .arg(format!("--job-name={name}"))
            .arg(output)
            .args(&self.sbatch_options)
            .args(["--parsable", essential]);
        let failed = |cause| invalid!("cannot run sbatch: {cause}; is this a Slurm login node?");
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(failed)?;
        // If sbatch has already given up, its own message is the one to show.
        child.stdin.take().map(|mut input| input.write_all(script));
        let answer = child.wait_with_output().map_err(failed)?;
        let printed = String::from_utf8_lossy(&answer.stdout);
        let number = printed
            .lines()
            .next_back()
            .and_then(|line| line.split(';').next())
            .filter(|number| number.parse::<u64>().is_ok());
        let number = number.filter(|_| answer.status.success()).map(str::to_owned);
        number.ok_or_else(|| {
            invalid!("sbatch refused the job: {}", String::from_utf8_lossy(&answer.stderr).trim())
        })
    }
}

/// One word for `sh`, whatever it holds.
fn quote(word: &OsStr) -> Vec<u8> {
    [
        b"'",
        &word.as_bytes().split(|&byte| byte == b'\'').collect::<Vec<_>>().join(&b"'\\''"[..])[..],
        b"'",
    ]
    .concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_word_reaches_the_command_as_it_is() {
        let word = "it's $HOME `id` \"é\" \\ ;\n*";
        let script = [b"printf %s ", &quote(word.as_ref())[..]].concat();
        let printed =
            Command::new("sh").arg("-c").arg(OsStr::from_bytes(&script)).output().unwrap().stdout;
        assert_eq!(printed, word.as_bytes());
    }
}
