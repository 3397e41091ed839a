//! The originals' QoIs, which are the same for every compressor and bound, passed from unit to unit.

use std::fs;
use std::path::PathBuf;

use crate::Result;
use crate::field::{Dtype, Values};
use crate::support::files;

/// The start of the names of one QoI's files, in a folder that lasts for one run of a sweep.
/// It only saves time, so its failures are ignored.
pub(crate) struct Memo(pub PathBuf);

impl Memo {
    /// Only a list without errors is kept.
    pub(super) fn recall_or(
        &self,
        name: &str,
        compute: impl FnOnce() -> Vec<Result<f64>>,
    ) -> Vec<Result<f64>> {
        let path = files::with_suffix(&self.0, &format!("-{name}"));
        if let Ok(bytes) = fs::read(&path) {
            return Values::from_bytes(Dtype::F64, &bytes).iter().map(Ok).collect();
        }
        let computed = compute();
        let values: Vec<f64> = computed.iter().flatten().copied().collect();
        if values.len() == computed.len() {
            files::write(&path, bytemuck::cast_slice::<f64, u8>(&values)).ok();
        }
        computed
    }
}
