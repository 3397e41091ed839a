//! Submitting a sweep's shards as a Slurm job array, with a job for the report after it.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::error::{ensure, invalid};
use crate::support::files;
use crate::support::launcher;
use crate::{Error, Result};

pub(crate) struct Submission {
    /// The absolute result folder.
    pub out: PathBuf,
    /// The arguments that repeat the sweep from any folder, without its shard.
    pub arguments: Vec<OsString>,
    pub shards: usize,
    pub jobs: Option<usize>,
    /// The most shards that run at once.
    pub throttle: Option<usize>,
    pub sbatch_options: Vec<OsString>,
}

/// A submitted job. Its number means something only on its own cluster.
pub(crate) struct Queued {
    number: u64,
    cluster: Option<String>,
}

impl Queued {
    /// From `NUMBER` or `NUMBER;CLUSTER`.
    fn parse(line: &str) -> Option<Queued> {
        let mut parts = line.trim().split(';');
        let number = parts.next()?.parse().ok()?;
        Some(Queued { number, cluster: parts.find(|name| !name.is_empty()).map(str::to_owned) })
    }
}

impl fmt::Display for Queued {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.number)?;
        self.cluster.iter().try_for_each(|cluster| write!(formatter, " on cluster {cluster}"))
    }
}

impl Submission {
    /// Returns the array and the report's job.
    pub fn submit(&self) -> Result<[Queued; 2]> {
        let is_array = |option: &OsString| {
            option.as_bytes().starts_with(b"--ar") || option.as_bytes().starts_with(b"-a")
        };
        ensure!(
            !self.sbatch_options.iter().any(is_array),
            "topiq sets sbatch's --array itself; choose its size with --shards, and how many run at once with --throttle"
        );
        let program = launcher::words()?;
        let here = std::env::current_dir()
            .map_err(Error::io("locate", Path::new("the current folder")))?;
        files::create_dir(&self.out.join("slurm"))?;
        let script = |arguments: &[OsString], unquoted: &str| {
            let words = program.iter().chain(arguments).map(|word| quote(word));
            [
                &b"cd "[..],
                &quote(here.as_os_str())[..],
                b" && exec ",
                &words.collect::<Vec<_>>().join(&b' '),
                unquoted.as_bytes(),
                b"\n",
            ]
            .concat()
        };
        // Only CPUS_ON_NODE counts what --exclusive and --ntasks give.
        let cpus = "${SLURM_CPUS_ON_NODE:-${SLURM_CPUS_PER_TASK:-1}}";
        let jobs = self.jobs.map_or(cpus.to_owned(), |jobs| jobs.to_string());
        let shard = script(
            &self.arguments,
            &format!(" --shard \"$SLURM_ARRAY_TASK_ID/{}\" --jobs \"{jobs}\"", self.shards),
        );
        let throttle = self.throttle.map_or(String::new(), |most| format!("%{most}"));
        let size = format!("--array=1-{}{throttle}", self.shards);
        let array = self.sbatch("topiq-sweep", "shard-%a.log", &[size], &shard)?;
        // `afterany`, so that a failed shard still gets a report that names it.
        let mut after = vec![format!("--dependency=afterany:{}", array.number)];
        after.extend(array.cluster.iter().map(|cluster| format!("--clusters={cluster}")));
        let report = script(&["report".into(), self.out.clone().into()], "");
        let report =
            self.sbatch("topiq-report", "report.log", &after, &report).map_err(|error| {
                invalid!("the shards are job {array}, but their report was not submitted: {error}")
            })?;
        Ok([array, report])
    }

    /// The value for `--output`, and any line with which the script must open its log itself.
    fn logging(&self, log: &str) -> (OsString, Vec<u8>) {
        let folder = self.out.join("slurm");
        let bytes = folder.as_os_str().as_bytes();
        if !bytes.contains(&b'\\') {
            let escaped = bytes.split(|&byte| byte == b'%').collect::<Vec<_>>().join(&b"%%"[..]);
            return (Path::new(OsStr::from_bytes(&escaped)).join(log).into(), Vec::new());
        }
        // Slurm drops a backslash from the name, and then fails the job for want of that folder.
        let has_own_log = self.sbatch_options.iter().any(|option| {
            option.as_bytes().starts_with(b"--ou") || option.as_bytes().starts_with(b"-o")
        });
        let name = format!("/{} 2>&1\n", log.replace("%a", "\"$SLURM_ARRAY_TASK_ID\""));
        let line = [&b"exec >"[..], &quote(folder.as_os_str()), name.as_bytes()].concat();
        ("/dev/null".into(), if has_own_log { Vec::new() } else { line })
    }

    /// The user's options come after our defaults, which they override, and before `essential`.
    fn sbatch(&self, name: &str, log: &str, essential: &[String], script: &[u8]) -> Result<Queued> {
        let (output, redirection) = self.logging(log);
        let script = [&b"#!/bin/sh\n"[..], &redirection, script].concat();
        let mut command = Command::new("sbatch");
        command
            .arg(format!("--job-name={name}"))
            .arg([OsStr::new("--output"), &output].join(OsStr::new("=")))
            // A shard is one process, so CPUs on other nodes would stand idle.
            .arg("--nodes=1")
            .args(self.sbatch_options.iter().filter_map(|option| without_quiet(option)))
            .arg("--parsable")
            .args(essential);
        let failed = |cause: std::io::Error| {
            invalid!("cannot run sbatch: {cause}; is this a Slurm login node?").because(cause)
        };
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .map_err(failed)?;
        // If sbatch has already given up, its own message is the one to show.
        child.stdin.take().map(|mut input| input.write_all(&script));
        let answer = child.wait_with_output().map_err(failed)?;
        let printed = String::from_utf8_lossy(&answer.stdout);
        let complaint = String::from_utf8_lossy(&answer.stderr);
        ensure!(answer.status.success(), "sbatch refused the job: {}", complaint.trim());
        printed.lines().rev().find_map(Queued::parse).ok_or_else(|| {
            invalid!(
                "sbatch gave no job number, though the job may be queued; look with squeue. It said: {}",
                format!("{printed} {complaint}").trim()
            )
        })
    }
}

/// The option less any `--quiet` or `-Q`, under which sbatch would not print the job's number.
fn without_quiet(option: &OsStr) -> Option<OsString> {
    const SWITCHES: &[u8] = b"HOQWsv";
    match option.as_bytes() {
        b"--qu" | b"--qui" | b"--quie" | b"--quiet" => None,
        [b'-', letters @ ..] => {
            let count = letters.iter().take_while(|letter| SWITCHES.contains(letter)).count();
            let (switches, rest) = letters.split_at(count);
            let kept = switches.iter().filter(|&&letter| letter != b'Q').chain(rest);
            let kept: Vec<u8> = b"-".iter().chain(kept).copied().collect();
            (kept.len() > 1 || letters.is_empty()).then(|| OsStr::from_bytes(&kept).to_owned())
        }
        _ => Some(option.to_owned()),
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
