//! The originals' QoIs, which are the same for every compressor and bound, passed from unit to unit.

use std::fs;
use std::path::PathBuf;

use crate::field::{Dtype, Values};
use crate::support::files;

/// The start of the names of one QoI's files, in a folder that lasts for one run of a sweep.
/// It only saves time, so its failures are ignored.
pub(crate) struct Memo(pub PathBuf);

impl Memo {
    pub(super) fn recall(&self, name: &str) -> Vec<f64> {
        Values::from_bytes(Dtype::F64, &fs::read(self.path(name)).unwrap_or_default())
            .iter()
            .collect()
    }

    /// Renamed into place, so that another worker never reads half of it.
    pub(super) fn keep(&self, name: &str, values: &[f64]) {
        if let Ok(file) = tempfile::NamedTempFile::new_in(files::folder_of(&self.0))
            && fs::write(&file, bytemuck::cast_slice(values)).is_ok()
        {
            file.persist(self.path(name)).ok();
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        files::with_suffix(&self.0, &format!("-{name}"))
    }
}
