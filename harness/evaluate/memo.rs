//! The originals' QoIs, which are the same for every compressor and bound, passed from unit to unit.

use std::fs;
use std::path::{Path, PathBuf};

use crate::Result;
use crate::field::{Cuboid, Dtype, Values};
use crate::support::files;

/// One QoI's files, in a folder that lasts for one run of a sweep. Each is named by all that its
/// values depend on, so no unit can be handed the answers to another's question.
/// It only saves time, so its failures are ignored.
pub(crate) struct Memo(PathBuf);

impl Memo {
    /// `stem` starts the names of one dataset's files, and `originals` are the fingerprints of the fields read.
    pub fn new(stem: &Path, expression: &str, originals: &[u64]) -> Memo {
        let key = files::hash(&[expression.as_bytes(), bytemuck::cast_slice(originals)].concat());
        Memo(files::with_suffix(stem, &format!("-{key:x}")))
    }

    /// The QoI of each box. Only a list without errors is kept.
    pub(super) fn recall_or(
        &self,
        boxes: &[Cuboid],
        compute: impl FnOnce() -> Vec<Result<f64>>,
    ) -> Vec<Result<f64>> {
        let corners: Vec<_> = boxes.iter().map(|cuboid| [cuboid.start, cuboid.end]).collect();
        let key = files::hash(bytemuck::cast_slice(&corners));
        let path = files::with_suffix(&self.0, &format!("-{key:x}"));
        if let Ok(bytes) = fs::read(&path)
            && bytes.len() == boxes.len() * Dtype::F64.size()
        {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_recalled_only_for_the_same_expression_originals_and_boxes() {
        let folder = tempfile::tempdir().unwrap();
        let recall = |expression: &str, original: u64, start: usize, fresh: f64| {
            let memo = Memo::new(&folder.path().join("memo"), expression, &[original]);
            let boxes = [Cuboid::at([0, 0, 0, start], [1; 4])];
            memo.recall_or(&boxes, || vec![Ok(fresh)]).remove(0).unwrap()
        };
        assert_eq!(recall("sum(x)", 7, 0, 1.0), 1.0);
        assert_eq!(recall("sum(x)", 7, 0, 2.0), 1.0);
        assert_eq!(recall("mean(x)", 7, 0, 3.0), 3.0);
        assert_eq!(recall("sum(x)", 8, 0, 4.0), 4.0);
        assert_eq!(recall("sum(x)", 7, 1, 5.0), 5.0);
    }
}
