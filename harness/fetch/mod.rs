//! Downloading the paper's fields from SDRBench.

mod http;

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use sha2::{Digest, Sha256};

use self::http::{Client, Fault};
use crate::error::{ensure, invalid};
use crate::support::{files, text};
use crate::{Error, Result};

/// Attempts in a row that may bring nothing new.
const ATTEMPTS: u32 = 5;
/// Waits in a row that a server may ask for.
const WAITS: u32 = 12;
/// Three of the default host's windows of rate limiting.
const LONGEST_WAIT: Duration = Duration::from_secs(900);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Catalogue {
    dataset: Vec<Collection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Collection {
    name: String,
    producer: String,
    repository: String,
    revision: String,
    files: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    path: String,
    bytes: u64,
    sha256: String,
}

/// One file to fetch.
pub(crate) struct Download {
    pub name: String,
    pub producer: String,
    pub bytes: u64,
    url: String,
    target: PathBuf,
    sha256: String,
}

/// A server laid out like Hugging Face.
pub(crate) struct Mirror {
    base: String,
    client: Client,
}

impl Catalogue {
    pub fn built_in() -> Result<Catalogue> {
        Catalogue::parse(include_str!("../../data/sdrbench.toml"))
    }

    pub fn parse(text: &str) -> Result<Catalogue> {
        toml::from_str(text)
            .map_err(|cause| invalid!("the catalogue is not valid: {cause}").because(cause))
    }

    pub fn has(&self, path: &Path) -> bool {
        self.dataset.iter().any(|collection| {
            collection.files.iter().any(|entry| path.ends_with(collection.place(entry)))
        })
    }

    /// The files of the named datasets, or of all if none is named.
    pub fn downloads(
        &self,
        wanted: &[String],
        mirror: &Mirror,
        data_dir: &Path,
    ) -> Result<Vec<Download>> {
        let names = || self.dataset.iter().map(|collection| collection.name.as_str());
        for name in wanted {
            ensure!(
                names().any(|known| known.eq_ignore_ascii_case(name)),
                "{}",
                text::unknown("dataset", name, names())
            );
        }
        let is_wanted = |collection: &&Collection| {
            wanted.is_empty()
                || wanted.iter().any(|name| collection.name.eq_ignore_ascii_case(name))
        };
        let downloads = self.dataset.iter().filter(is_wanted).flat_map(|collection| {
            collection.files.iter().map(move |entry| Download {
                name: collection.place(entry).display().to_string(),
                producer: collection.producer.clone(),
                bytes: entry.bytes,
                url: format!(
                    "{}/datasets/{}/resolve/{}/{}",
                    mirror.base, collection.repository, collection.revision, entry.path
                ),
                target: data_dir.join(collection.place(entry)),
                sha256: entry.sha256.to_lowercase(),
            })
        });
        Ok(downloads.collect())
    }
}

impl Collection {
    /// Where a file goes under the data folder. Only base names are used, so it cannot leave that folder.
    fn place(&self, entry: &Entry) -> PathBuf {
        [&self.name, &entry.path]
            .into_iter()
            .filter_map(|part| Path::new(part).file_name())
            .collect()
    }
}

impl Mirror {
    pub const DEFAULT: &str = "https://huggingface.co";

    pub fn new(base: &str) -> Result<Mirror> {
        ensure!(
            base.starts_with("http://") || base.starts_with("https://"),
            "the mirror `{base}` must start with https:// or http://"
        );
        Ok(Mirror { base: base.trim_end_matches('/').to_owned(), client: Client::new() })
    }

    /// Fetches a file unless it is already there, and says whether it did. `progress` is told the bytes held so far.
    pub fn fetch(
        &self,
        download: &Download,
        progress: &dyn Fn(u64),
        warn: &dyn Fn(&str),
    ) -> Result<bool> {
        let Download { target, bytes, .. } = download;
        if target.exists() {
            ensure!(
                download.matches(target)?,
                "{} exists and is not the expected file; move it away and fetch again",
                target.display()
            );
            return Ok(false);
        }
        let folder = files::folder_of(target);
        files::create_dir(folder)?;
        let lock = File::open(folder).map_err(Error::io("read", folder))?;
        ensure!(
            files::claim(&lock),
            "another fetch is writing in {}; wait for it",
            folder.display()
        );
        let partial = files::with_suffix(target, ".part");
        let held = || fs::metadata(&partial).map_or(0, |metadata| metadata.len());
        let (mut failures, mut corrupt_copies, mut most_held) = (0, 0, held());
        let mut waits = 0;
        loop {
            let fault = match if held() < *bytes {
                self.continue_download(download, &partial, held(), progress)
            } else {
                Ok(())
            } {
                Err(Fault::Lasting(error)) => return Err(error),
                Err(Fault::Wait(reason, wait)) => {
                    let seconds = wait.as_secs();
                    waits += 1;
                    ensure!(
                        waits <= WAITS && wait <= LONGEST_WAIT,
                        "cannot download {}: {reason}, and asks to wait {seconds} s. Run the command again later to resume, or try --mirror",
                        download.url
                    );
                    warn(&format!("{}: {reason}; waiting {seconds} s, as it asks", download.name));
                    std::thread::sleep(wait);
                    continue;
                }
                Err(Fault::Transient(reason)) => reason,
                Ok(()) if held() < *bytes => format!("the server sent {} of {bytes} bytes", held()),
                Ok(()) if download.matches(&partial)? => {
                    return fs::rename(&partial, target)
                        .map(|()| true)
                        .map_err(Error::io("write", target));
                }
                Ok(()) => {
                    fs::remove_file(&partial).map_err(Error::io("remove", &partial))?;
                    (corrupt_copies, most_held) = (corrupt_copies + 1, 0);
                    ensure!(
                        corrupt_copies < 3,
                        "three downloads of {} failed the SHA-256 check; try another --mirror",
                        download.url
                    );
                    "the download failed its SHA-256 check".to_owned()
                }
            };
            (failures, waits) = if held() > most_held { (0, 0) } else { (failures + 1, waits) };
            most_held = most_held.max(held());
            ensure!(
                failures < ATTEMPTS,
                "cannot download {}: {fault}. Run the command again to resume, or try --mirror",
                download.url
            );
            warn(&format!("{}: {fault}; trying again", download.name));
            std::thread::sleep(Duration::from_millis(100 << (failures * 3 / 2)));
        }
    }

    fn continue_download(
        &self,
        download: &Download,
        partial: &Path,
        held: u64,
        progress: &dyn Fn(u64),
    ) -> std::result::Result<(), Fault> {
        let mut response = self.client.get(&download.url, held)?;
        let resumes = http::header(&response, "content-range")
            .is_some_and(|range| range.starts_with(&format!("bytes {held}-")));
        match response.status().as_u16() {
            206 if resumes => return download.receive(response, partial, held, progress),
            206 | 416 if held > 0 => response = self.client.get(&download.url, 0)?,
            _ => {}
        }
        let answered = format!("the server answered {}", response.status());
        match (response.status().as_u16(), http::retry_after(&response)) {
            (200, _) => {}
            (403 | 408 | 413 | 429 | 500.., Some(wait)) if !wait.is_zero() => {
                return Err(Fault::Wait(answered, wait));
            }
            (206 | 408 | 429 | 500.., _) => return Err(Fault::Transient(answered)),
            _ => return Err(Fault::Lasting(invalid!("{}: {answered}", download.url))),
        }
        if let Some(length) = response.body().content_length().filter(|&n| n != download.bytes) {
            return Err(Fault::Transient(format!(
                "the server offers {length} bytes, not the file's {}; it may be a login or error page",
                download.bytes
            )));
        }
        if held == 0 {
            return download.receive(response, partial, 0, progress);
        }
        // The server starts again, or sends something else. What is held stays until this proves right.
        let fresh = files::with_suffix(partial, ".new");
        let outcome = download.receive(response, &fresh, 0, progress).and_then(|()| {
            if !download.matches(&fresh).map_err(Fault::Lasting)? {
                return Err(Fault::Transient(
                    "what the server sent failed its SHA-256 check".into(),
                ));
            }
            fs::rename(&fresh, partial)
                .map_err(|cause| Fault::Lasting(Error::io("write", partial)(cause)))
        });
        fs::remove_file(&fresh).ok();
        outcome
    }
}

impl Download {
    /// Writes a reply's body into a file from `position` on.
    fn receive(
        &self,
        response: ureq::http::Response<ureq::Body>,
        path: &Path,
        mut position: u64,
        progress: &dyn Fn(u64),
    ) -> std::result::Result<(), Fault> {
        let unwritable = |cause| Fault::Lasting(Error::io("write", path)(cause));
        let mut file = File::options().create(true).append(true).open(path).map_err(unwritable)?;
        file.set_len(position).map_err(unwritable)?;
        let mut body = response.into_body().into_reader().take(self.bytes - position);
        let mut buffer = vec![0; 1 << 16];
        loop {
            progress(position);
            let length = body.read(&mut buffer).map_err(|cause| {
                Fault::Transient(format!("the connection ended early ({cause})"))
            })?;
            if length == 0 {
                return file.sync_all().map_err(unwritable);
            }
            file.write_all(&buffer[..length]).map_err(unwritable)?;
            position += length as u64;
        }
    }

    fn matches(&self, path: &Path) -> Result<bool> {
        let mut hasher = Sha256::new();
        let length = File::open(path)
            .and_then(|mut file| io::copy(&mut file, &mut hasher))
            .map_err(Error::io("read", path))?;
        Ok(length == self.bytes && format!("{:x}", hasher.finalize()) == self.sha256)
    }
}
